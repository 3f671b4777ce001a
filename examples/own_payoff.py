"""A payoff of one's own on simulated paths: cover for the year's worst fall from a peak."""

import math

import volkern

rate, count = 0.04, 200_000
paths = volkern.simulate(
    {
        "model": {
            "type": "heston",
            "v0": 0.05,
            "kappa": 1,
            "theta": 0.06,
            "sigma": 0.6,
            "rho": -0.8,
        },
        "market": {"spot": 100, "rate": rate},
        "times": [week / 52 for week in range(53)],
        "paths": count,
    }
)

# paths.spot is [path, time]. On a GPU it is a CuPy array, and these lines run there.
peak, worst = paths.spot[:, 0], 0 * paths.spot[:, 0]
for spots in paths.spot.T:
    peak = spots.clip(min=peak)
    worst = (1 - spots / peak).clip(min=worst)
payoffs = math.exp(-rate) * 100 * (worst - 0.2).clip(min=0).astype("float64")

value, stderr = float(payoffs.mean()), float(payoffs.std()) / math.sqrt(count)
print(f"Cover for a fall past 20% is worth {value:.3f} ± {3 * stderr:.3f} (three standard errors)")
