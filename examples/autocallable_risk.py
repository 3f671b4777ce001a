"""An autocallable's Greeks, and what it is worth if the market falls and volatility rises."""

import volkern

request = {
    "model": {"type": "heston", "v0": 0.05, "kappa": 1.0, "theta": 0.06, "sigma": 0.6, "rho": -0.8},
    "market": {"spot": 100, "rate": 0.04, "dividend_yield": 0.012},
    "contract": {
        "type": "autocallable",
        "expiry": 2.0,
        "observations": 8,
        "notional": 100,
        "autocall_level": 105,
        "coupon": 0.02,
        "coupon_level": 70,
        "memory": True,
        "strike": 100,
        "knock_in_level": 65,
        "knock_in_monitoring": 1,
    },
}
print(volkern.price(request | {"greeks": ["delta", "vega", "d_rho"]}), end="\n\n")
shifts = {"spot_shifts": [-0.25, -0.1, 0, 0.1], "vol_shifts": [0, 0.05]}
print(volkern.scenarios({"request": request, **shifts}))
