"""The comparisons of simulation schemes, resampling and point sets."""

import itertools
import math

import numpy as np

from benchmarks.papers import cases
from benchmarks.papers.cases import ENGINE, Json, on_paths, request
from benchmarks.tables import table, timed

# Steps a year in cases 1 to 6, and the bias in percent there, at 2^19 paths (tables 5.3 to 7.13).
_BEGIN_EUROPEAN = {
    "mcmc": ((4, 4, 4, 6, 6, 4), (0.078, 0.497, 0.101, 0.068, 0.035, 0.257)),
    "qe": ((50, 50, 50, 75, 75, 50), (0.071, 0.245, 0.076, 0.023, 0.052, 0.104)),
    "drift_interpolation": ((20, 20, 20, 35, 20, 20), (0.111, 1.692, 0.152, 0.145, 0.052, 0.312)),
    "milstein": ((100,) * 6, (113, 768, 24.8, 345, 214, 0.222)),
    "zhu": ((100,) * 6, (115, 4257, 25.5, 321, 306, 0.705)),
}
_BEGIN_ASIAN = {
    "mcmc": ((4, 4, 4, 6, 6, 4), (0.036, 2.476, 0.056, 0.072, 0.005, 0.204)),
    "qe": ((50, 50, 50, 75, 75, 50), (0.214, 9.228, 0.070, 0.056, 0.155, 0.064)),
    "drift_interpolation": ((20, 20, 20, 35, 35, 20), (0.128, 1.275, 0.081, 0.109, 0.107, 0.361)),
}
_OTHERS = (
    "mcmc_smith gamma_approximation inverse_gaussian gamma_expansion smith broadie_kaya tg euler ou"
)


def _begin(bodies: list[Json], published: dict[str, tuple[tuple[float, ...], ...]]) -> str:
    exact = [ENGINE.price(body | {"tolerance": 2e-3}).price.value for body in bodies]
    others = {name: ((1 if name == "broadie_kaya" else 4,) * 6, None) for name in _OTHERS.split()}
    rows = [["price", "", *(f"{value:.3f}" for value in exact), ""]]
    for name, (densities, theirs) in (published | others).items():
        scheme = {"type": name} | ({"fix": "absorption"} if name == "milstein" else {})
        paths = 2**13 if name in ("smith", "broadie_kaya") else 2**17
        cells, costs = [], []
        for i, (body, density) in enumerate(zip(bodies, densities, strict=True)):
            steps = int(density * body["contract"]["expiry"])
            # A control on the forward would hide the bias of a scheme that is no martingale.
            plain = (
                {"variance_reduction": False}
                if name in ("milstein", "zhu")
                else {"sampler": "sobol"}
            )
            seconds, answer = timed(
                ENGINE.price, on_paths(body, scheme=scheme, steps=steps, paths=paths, **plain)
            )
            bias, noise = answer.price.value - exact[i], 3 * answer.price.stderr
            digits = 0 if abs(bias) > 0.2 * exact[i] else 2
            own = f"{100 * bias / exact[i]:.{digits}f} ± {100 * noise / exact[i]:.{digits}f}"
            cells.append(own + (f" ({theirs[i]:g})" if theirs else ""))
            costs.append(1e6 * seconds / (paths + answer.details["pilot_paths"]))
        density = "-".join(map(str, sorted({min(densities), max(densities)})))
        rows.append([f"`{name}`", density, *cells, f"{costs[0]:.2g}"])
    return table(["scheme", "steps a year", *(f"case {i}" for i in range(1, 7)), "µs a path"], rows)


def begin_european() -> str:
    return _begin(cases.BEGIN, _BEGIN_EUROPEAN)


def begin_asian() -> str:
    yearly = [
        body
        | {"contract": body["contract"] | {"type": "asian", "fixings": body["contract"]["expiry"]}}
        for body in cases.BEGIN
    ]
    return _begin(yearly, _BEGIN_ASIAN)


def hu() -> str:
    """Each scheme at Hu's steps a year, on a put whose price is known."""
    explicit = request(cases.HU_EXPLICIT, 0.0319, "put", 10)
    weighted = request(cases.HU_WEIGHTED, 0.0319, "put", 50)
    runs = [
        ("table 3, d = 1", explicit, "euler", 200, "time 0.81, path error 18.8"),
        ("", explicit, "milstein", 200, "time 0.94, path error 10.5"),
        ("", explicit, "ijk", 200, ""),
        ("", explicit, {"substeps": 1}, 1, "time 0.0054, path error 3.6"),
        ("", explicit, {"rule": "trapezoid"}, 1, "time 0.012, path error 2.9"),
        ("", explicit, {"rule": "simpson"}, 1, "time 0.010, path error 2.9"),
        ("", explicit, {"rule": "simpson_3_8"}, 1, "time 0.014, path error 3.1"),
        ("table 9, d = 8.1", weighted, "euler", 100, "time 17.4, error 0.043"),
        ("", weighted, "milstein", 85, "time 13.2, error 0.044"),
        ("", weighted, {"type": "ou_weighted", "substeps": 15}, 1, "time 1.39, error 0.043"),
        ("", weighted, "ou", 15, ""),
    ]
    rows = []
    for name, body, scheme, density, theirs in runs:
        options = {"type": scheme} if isinstance(scheme, str) else {"type": "ou_explicit"} | scheme
        sizes = {"steps": density * body["contract"]["expiry"], "paths": 2**17}
        seconds, answer = timed(
            ENGINE.price, on_paths(body, scheme=options, variance_reduction=False, **sizes)
        )
        gap = answer.price.value - ENGINE.price(body).price.value
        bias = f"{gap:.2f} ± {3 * answer.price.stderr:.2f}"
        label = " ".join([f"`{options.pop('type')}`", *(f"{k} {v}" for k, v in options.items())])
        rows.append([name, label, density, bias, f"{1e6 * seconds / 2**17:.2g}", theirs])
    return table(["case", "scheme", "steps a year", "bias", "µs a path", "Hu"], rows)


def weighted_limits() -> str:
    rows = []
    for d in (8.5, 4.4, 3.4, 2.9, 2.65, 2.5, 2.4, 2.2, 1.6, 1.3, 0.7):
        body = request(cases.heston(0.04, 1.5, 0.04, math.sqrt(0.24 / d), -0.7), 0, "put", 1)
        scheme = {"type": "ou_weighted", "substeps": 1, "insist": True}
        found = ENGINE.price(
            on_paths(body, scheme=scheme, steps=300, paths=2**19, variance_reduction=False)
        )
        bias, details = found.price.value - ENGINE.price(body).price.value, found.details
        even = details["effective_sample_size"] / details["paths"]
        shares = f"{details['stopped_share']:.1%}", f"{even:.0%}"
        rows.append([d, f"{bias:.2f} ± {3 * found.price.stderr:.2f}", *shares])
    return table(["d", "bias", "paths stopped", "effective sample size"], rows)


def branching() -> str:
    """The spread of the price over seeds, as they measure it."""
    names, seeds, rows = (
        ("none", "bootstrap", "residual", "combined", "dynamic", "effective"),
        24,
        [],
    )
    ends = {"PS1": (1.055, 0.2), "PS2": (1.05, 2), "PS3": (1.045, 1.5)}
    for (name, model), kind in itertools.product(cases.KOURITZIN.items(), ("vanilla", "asian")):
        body = request(
            model, 0.02, "straddle", 1, type=kind, **({"fixings": 50} if kind == "asian" else {})
        )
        exact = ENGINE.price(body | {"tolerance": 2e-3}).price.value
        level, substeps = (1e-10, 2) if name == "PS1" else (1e-5, 6)
        scheme = {
            "type": "ou_weighted",
            "rule": "simpson",
            "substeps": substeps,
            "stopping_level": level,
        }
        cells = []
        for rule in names:
            options = dict(zip(("effective", "ineffective"), ends[name], strict=True))
            resampling = {"type": rule} | (options if rule == "effective" else {})
            sized = on_paths(
                body,
                scheme=scheme,
                steps=50,
                paths=2**15,
                resampling=resampling,
                variance_reduction=False,
            )
            prices = np.array([ENGINE.price(sized | {"seed": s}).price.value for s in range(seeds)])
            cells.append(f"{100 * math.sqrt(np.mean((prices / exact - 1) ** 2)):.2f}")
        rows.append([name, "European" if kind == "vanilla" else "Asian", *cells])
    return table(["parameters", "straddle", *(f"`{name}`" for name in names)], rows)


def nickleach() -> str:
    """Plain payoffs on exact paths. The error is that of one point set, over 32 randomisations."""
    theirs = {"table 2": (0.0839, 0.00027, None, 0.0653), "table 3": (0.6848, 0.0646, None, 1.3806)}
    samplers, rows = ("philox", "faure", "sobol", "panel"), []
    for name, body in cases.NICKLEACH.items():
        exact, expiry = ENGINE.price(body).price.value, body["contract"]["expiry"]
        asked = {key: body[key] for key in ("model", "market")} | {"times": [expiry], "steps": 1}
        for sampler, published in zip(samplers, theirs[name], strict=True):
            count = 8192 if sampler == "sobol" else 2**15 if sampler == "panel" else 8000
            sizes = {"scheme": "broadie_kaya", "sampler": sampler, "paths": 32 * count}
            seconds, paths = timed(ENGINE.simulate, asked | sizes)
            payoffs = np.maximum(paths.spot[:, 0] - 100.0, 0).reshape(-1, 32)
            prices = math.exp(-body["market"]["rate"] * expiry) * payoffs.mean(axis=0, dtype=float)
            error = math.sqrt(np.mean((prices - exact) ** 2))
            rows.append(
                [
                    name,
                    f"`{sampler}`",
                    count,
                    f"{error:.2g}",
                    f"{seconds / 32:.2g}",
                    published or "",
                ]
            )
    return table(["case", "points", "how many", "error", "seconds", "his error, at 8,000"], rows)


def integral_approximation() -> str:
    theirs, rows = {"table 2": (0.047, 0.010), "table 3": (0.165, 0.027)}, []
    for name, body in cases.NICKLEACH.items():
        for density, published in zip((10, 100), theirs[name], strict=True):
            scheme = {
                "type": "drift_interpolation",
                "substeps": density * body["contract"]["expiry"],
            }
            found = ENGINE.price(
                on_paths(body, scheme=scheme, steps=1, paths=2**22, variance_reduction=False)
            ).price
            bias = found.value - ENGINE.price(body).price.value
            rows.append([name, density, f"{bias:.3f} ± {3 * found.stderr:.3f}", published])
    return table(["case", "substeps a year", "bias", "his"], rows)


TABLES = (
    begin_european,
    begin_asian,
    hu,
    weighted_limits,
    branching,
    nickleach,
    integral_approximation,
)
