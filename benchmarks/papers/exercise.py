"""The comparisons of early exercise."""

from benchmarks.papers import cases
from benchmarks.papers.cases import ENGINE, Json, bermudan, on_paths
from benchmarks.tables import table, timed
from volkern_schema import Estimate
from volkern_schema.readable import figure

_REGRESSION = {"type": "conditional_pde", "variant": "regression"}


def _shown(estimate: Estimate) -> str:
    return figure(estimate.value, estimate.error or 3 * estimate.stderr)


def published_prices() -> str:
    asians = {
        name: bermudan(model, 100, 0.02, 100, 1, 50, type="asian", right="call", fixings=50)
        for name, model in cases.KOURITZIN.items()
    }
    hu = cases.heston(0.0102, 6.21, 0.61**2 / 2 / 6.21, 0.61, -0.7)
    first, second = (body["model"] for body in cases.NICKLEACH.values())
    listed: list[tuple[str, Json, float, float]] = [
        ("Farahany, 3 months", bermudan(cases.FARAHANY, 10, 0.02, 10, 0.25, 10), 0.7416, 0.004),
        ("Farahany, 1 year", cases.THESIS["Heston"], 1.4528, 0.003),
        ("Farahany, 30 months", bermudan(cases.FARAHANY, 10, 0.02, 10, 2.5, 30), 2.2111, 0.01),
        ("Farahany, double Heston", cases.THESIS["double Heston"], 11.969, 0.15),
        ("Farahany, two assets", cases.THESIS["two assets"], 1.1837, 0.01),
        ("Kouritzin and MacKay, Asian, PS2", asians["PS2"], 7.67, 0.1),
        ("Kouritzin and MacKay, Asian, PS3", asians["PS3"], 6.89, 0.1),
        ("Hu, table 8", bermudan(cases.HU_WEIGHTED, 100, 0.0319, 100, 50, 50), 12.269, 0.15),
        ("Hu, table 16", bermudan(hu, 100, 0.0319, 100, 50, 50), 8.587, 0.15),
        (
            "Hu, table 19",
            bermudan(cases.HU_WEIGHTED | {"v0": 0.102}, 100, 0.0319, 100, 50, 50),
            7.943,
            0.15,
        ),
        ("Nickleach, table 21", bermudan(first, 100, 0.0319, 100, 1, 50), 3.975, 0.05),
        ("Nickleach, table 23", bermudan(second, 100, 0.05, 100, 1, 50), 8.718, 0.08),
    ]
    rows = []
    for name, body, theirs, tolerance in listed:
        found = ENGINE.price(body | {"bounds": True, "tolerance": tolerance})
        assert found.bounds
        lower, upper = found.bounds.lower, found.bounds.upper
        apart = f"{(upper.value - lower.value) / lower.value:.2%}"
        rows.append([name, theirs, _shown(found.price), _shown(lower), _shown(upper), apart])
    return table(["case", "the paper", "`auto`", "lower bound", "upper bound", "apart"], rows)


def regressions() -> str:
    """Hu's table 15, on his parameters and with 100,000 paths."""
    model = cases.heston(0.0102, 6.21, 0.61**2 / 2 / 6.21, 0.61, -0.7)
    body, rows = bermudan(model, 100, 0.0319, 100, 50, 50), []
    theirs = {
        2: ("8.39, 1.5 s", "8.42, 1.2 s"),
        4: ("8.51, 2.8 s", "8.51, 1.8 s"),
        8: ("7.19, 20 s", "8.52, 2.6 s"),
    }
    for functions, published in theirs.items():
        cells, basis = [], {"type": "laguerre", "functions": functions}
        for regression in ("least_squares", "stochastic_approximation"):
            sized = on_paths(body, regression=regression, basis=basis, paths=100_000, steps=600)
            seconds, found = timed(ENGINE.price, sized)
            cells.append(f"{_shown(found.price)}, {seconds:.1f} s")
        rows.append([f"{functions}²", *cells, *published])
    names = ["least squares", "stochastic approximation"]
    return table(["functions", *names, *(f"Hu's {name}" for name in names)], rows)


def bases() -> str:
    """Nickleach's tables 14 and 23."""
    flat = bermudan({"type": "black_scholes", "vol": 0.4}, 36, 0.06, 40, 1, 50)
    rough = bermudan(cases.NICKLEACH["table 3"]["model"], 100, 0.05, 100, 1, 50)
    listed: list[tuple[str, Json, Json, float]] = [
        ("Black-Scholes, true 7.101", flat, {"type": "polynomial", "degree": 5}, 7.093),
        ("", flat, {"type": "spline", "knots": 1}, 7.094),
        ("Heston, true 8.780", rough, {"type": "polynomial", "degree": 3}, 8.718),
        ("", rough, {"type": "lagged"}, 8.501),
        ("", rough, {"type": "lagged", "degree": 2, "variance": True}, 8.663),
    ]
    rows = []
    for name, body, basis, theirs in listed:
        found = ENGINE.price(on_paths(body, basis=basis, paths=2**19, steps=50, sampler="sobol"))
        label = ", ".join(
            f"`{v}`" if k == "type" else f"{k} {str(v).lower()}" for k, v in basis.items()
        )
        rows.append([name, label, _shown(found.price), theirs])
    return table(["case", "basis", "ours", "his"], rows)


def time_against_error() -> str:
    methods: dict[str, Json] = {
        "`transfer`": {"type": "conditional_pde", "variant": "transfer"},
        "`monte_carlo`, ridges": {"type": "monte_carlo"},
        "`least_squares`, polynomial": {"type": "monte_carlo", "basis": "polynomial"},
        "`stochastic_approximation`": {
            "type": "monte_carlo",
            "regression": "stochastic_approximation",
        },
        "`regression`": _REGRESSION,
    }
    # First the thesis's own accuracy, which is three of its standard deviations, then a finer one.
    aims = {"Heston": (0.015, 0.0045), "double Heston": (0.19,), "two assets": (0.05, 0.017)}
    bodies = cases.THESIS | {"commodity": bermudan(cases.COMMODITY, 20, 0.03, 20, 1, 6)}
    rows = []
    for name, body in bodies.items():
        for tolerance in aims.get(name, (0.1,)):
            cells, fitting = [], body | {"tolerance": tolerance}
            for label, method in methods.items():
                if label == "`transfer`" and "Heston" not in name:
                    cells.append("")
                    continue
                seconds, found = timed(ENGINE.price, fitting | {"method": method})
                cells.append(f"{seconds:.2g} s: {_shown(found.price)}")
            picked = f"`{ENGINE.price(body | {'tolerance': 10}).details['method']}`"
            rows.append([name, tolerance, *cells, picked])
    return table(["put", "tolerance", *methods, "`auto` picks"], rows)


def real_world() -> str:
    """Nickleach's table 24: the mean proceeds, and their deviation."""
    body = bermudan({"type": "black_scholes", "vol": 0.4}, 40, 0.06, 40, 1, 50)
    theirs = {
        -0.06: (6.958, 5.050, 4.250),
        0.06: (6.715, 5.290, 4.645),
        0.12: (6.521, 5.266, 4.680),
    }
    rows = []
    for assumed, published in theirs.items():
        cells = []
        for drift, figure_ in zip(theirs, published, strict=True):
            study = {"drift": drift, "rule_drift": assumed, "paths": 400_000}
            found = ENGINE.price(body | {"real_world": study, "tolerance": 0.02}).real_world
            assert found
            proceeds = found["exercise"].proceeds
            cells.append(f"{figure(proceeds.value, 3 * proceeds.stderr)} ({figure_})")
        rows.append([assumed, *cells])
    return table(["the rule's drift", *(f"true drift {drift}" for drift in theirs)], rows)


TABLES = (published_prices, regressions, bases, time_against_error, real_world)
