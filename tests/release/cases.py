"""The requests that a release is recorded on, by the engine's call that takes them.

A record holds its own copy of each, so a change here reaches only later releases.
"""
# ruff: noqa: E501

from tests import builders as b
from tests.api.every_contract import CONTRACTS as C
from tests.servers import ROOT

FOURIER, GRID = "fourier", "conditional_pde"
SMOOTH = b.heston(sigma=0.35)
WHOLE_D = b.heston(0.09, 1.5, 0.06, 0.3, -0.7)  # d = 4
WEIGHTED = b.heston(0.11, 6, 0.64 * 4.45 / 24, 0.8, -0.75)  # d = 4.45
BLACK_SCHOLES = b.black_scholes()

MARKET, RATE = b.market(), {"spot": 100, "rate": 0.03}
CASH = b.market(dividends=[{"time": 0.3, "cash": 2}, {"time": 0.75, "cash": 2.5}])
FRACTION = b.market(dividends=[{"time": 0.5, "fraction": 0.03}])
CURVE = b.market(rate=[{"time": 0.6, "zero_rate": 0.03}, {"time": 2, "zero_rate": 0.05}])
FORWARDS = RATE | {"forwards": [{"time": 0.5, "forward": 99}, {"time": 1, "forward": 97.5}]}
DATED = b.market(valuation_date="2026-01-02", day_count="ACT/360")
PAIR = {"spot": [100, 95], "rate": 0.03, "dividend_yield": [0.01, 0.04]}
PAIR_CASH = PAIR | {"dividends": [{"time": 0.5, "cash": 4, "asset": 1}]}

BERMUDAN = b.vanilla(exercise=4)
POINTS = {"times": [0.25, 0.75], "variances": [0.02, 0.06]}
SURFACE = POINTS | {"spots": [90, 105]}


def rainbow(on="max", right="put", **more):
    return b.vanilla(right, type="rainbow", on=on, **more)


def sobol(**options):
    return b.paths(**{"paths": 2**15, "steps": 12, "sampler": "sobol"} | options)


def philox(**options):
    return sobol(**{"paths": 2**16, "sampler": "philox"} | options)


def grid_rule(**options):
    return {"type": GRID, "variant": "regression", "paths": 2048, "grid": 128} | options


def weighted(resampling):
    return philox(scheme={"type": "ou_weighted", "substeps": 2}, resampling=resampling)


r = b.request

# fmt: off
_PRICED = {
    "fourier european, every Greek": r(C["european"], b.SVCJ, FRACTION, FOURIER, greeks="all"),
    "fourier european, dates, short, paid later": r(b.vanilla("straddle", 105, "2026-10-16", quantity=-3, payment="2026-12-01"), b.DOUBLE, DATED),
    "fourier digital": r(C["digital"], b.BATES, FORWARDS, FOURIER),
    "fourier geometric asian, past fixings": r(C["geometric"], b.SVCJ, CURVE, FOURIER, greeks=["delta"]),
    "fourier fixed asian": r(C["fixed asian"], b.STANDARD, CASH, FOURIER),
    "fourier breached barrier": r(b.barrier("down_in", 101), BLACK_SCHOLES, MARKET, FOURIER),
    "fourier forward start": r(C["forward start"], b.DOUBLE, MARKET, FOURIER),
    "fourier variance swap": r(C["swap"], b.SVCJ, FRACTION, FOURIER),
    "fourier cliquet": r(C["local cliquet"], b.BATES, MARKET, FOURIER),

    "grid european, cash": r(b.vanilla("call"), b.SVCJ, CASH, GRID),
    "grid american, Greeks, boundary": r(b.american(), greeks=["delta", "gamma", "theta", "vega", "rho"], boundary=POINTS),
    "grid american call, cash": r(b.american("call"), b.BATES, CASH),
    "grid american, surface": r(b.american("straddle"), SMOOTH, FRACTION, surface=SURFACE),
    "grid american, boundary beyond it": r(b.american("call"), BLACK_SCHOLES, RATE | {"dividends": [{"time": 0.5, "fraction": 0.006}]}, boundary={"times": [0.5]}),
    "grid bermudan, two factors": r(b.vanilla(exercise=2), b.DOUBLE, tolerance=0.02, boundary={"times": [0.5], "variances": [0.03], "at": {"variances": [0.02]}}),
    "grid digital, given points": r(C["digital"], SMOOTH, CASH, {"type": GRID, "grid": 512}, tolerance=0.1),
    "grid barrier, cash": r(C["barrier"], b.SVCJ, CASH, GRID, greeks=["delta"]),
    "grid continuous barrier": r(C["continuous"], SMOOTH, FRACTION, GRID, tolerance=0.02),
    "grid hit barrier": r(C["hit barrier"], b.STANDARD, CASH, GRID),
    "grid lookback": r(C["lookback"], b.BATES, FRACTION, GRID),
    "grid continuous floating lookback": r(b.lookback("put", "continuous"), BLACK_SCHOLES, MARKET, GRID, tolerance=0.02),
    "grid memory autocallable, cash": r(C["autocallable"], b.STANDARD, CASH, GRID, tolerance=0.02),
    "grid continuous autocallable": r(b.autocallable(autocall_level=[110, 105, 100, 95], knock_in_monitoring="continuous"), SMOOTH, MARKET, GRID, tolerance=0.05),

    "grid regression, low": r(BERMUDAN, b.BATES, MARKET, grid_rule(paths=8192), tolerance=0.5),
    "grid regression, direct, clusters": r(BERMUDAN, SMOOTH, FRACTION, grid_rule(estimator="direct", clusters=512, levels=1, paths=4096), tolerance=0.5),
    "grid rainbow": r(rainbow("min", "call"), b.TWO_ASSETS, PAIR, grid_rule(grid=32), tolerance=1),
    "grid bermudan rainbow": r(rainbow(exercise=2), b.TWO_ASSETS, PAIR, grid_rule(grid=32), tolerance=1),
    "grid commodity european": r(b.vanilla("call"), b.COMMODITY, RATE, grid_rule(paths=8192), tolerance=1),
    "grid commodity bermudan": r(b.vanilla(exercise=2), b.COMMODITY, RATE, grid_rule(grid=64), tolerance=1),

    "paths european, Greeks": r(C["european"], SMOOTH, MARKET, b.paths(), tolerance=0.01, greeks=["delta", "gamma", "vega"], greek_tolerance=0.05),
    "paths european, cash, qe": r(b.vanilla("call"), b.SVCJ, CASH, philox(scheme="qe")),
    "paths european, no reduction, tolerance missed": r(C["european"], b.DOUBLE, CURVE, philox(variance_reduction=False, estimate_bias=True), tolerance=1e-6),
    "paths european, euler against its reference": r(C["european"], b.STANDARD, MARKET, sobol(scheme={"type": "euler", "fix": "reflection"}, estimate_bias=True), tolerance=5),
    "paths digital, faure": r(C["digital"], b.BATES, FRACTION, sobol(sampler="faure", steps=4)),
    "paths asian, past fixings": r(C["asian"], b.STANDARD, tolerance=0.003),
    "paths asian, cash, Greeks": r(b.asian("put"), b.SVCJ, CASH, sobol(), greeks=["delta", "vega"]),
    "paths geometric asian, gamma expansion": r(C["geometric"], b.STANDARD, MARKET, philox(scheme="gamma_expansion", steps=4, paths=2**14)),
    "paths fixed asian": r(C["fixed asian"], b.STANDARD, MARKET, b.paths()),
    "paths barrier": r(C["barrier"], b.DOUBLE, FRACTION, sobol(), greeks=["delta"]),
    "paths continuous barrier, cash": r(C["continuous"], b.BATES, CASH, philox(steps=24)),
    "paths hit barrier": r(b.barrier("up_in", 120, already_hit=True), BLACK_SCHOLES, CASH, sobol()),
    "paths forward start, explicit": r(C["forward start"], WHOLE_D, CASH, sobol(scheme="ou_explicit")),
    "paths lookback, cash": r(C["lookback"], b.SVCJ, CASH, sobol()),
    "paths continuous floating lookback": r(b.lookback("call", "continuous", past_extreme=96), SMOOTH, FRACTION, philox()),
    "paths variance swap": r(C["swap"], b.BATES, FRACTION, sobol()),
    "paths local cliquet, cash": r(C["local cliquet"], b.STANDARD, CASH, sobol()),
    "paths global cliquet": r(C["cliquet"], b.SVCJ, MARKET, philox()),
    "paths memory autocallable": r(C["autocallable"], b.STANDARD, FRACTION, sobol(steps=16), greeks=["delta"]),
    "paths continuous autocallable, cash": r(b.autocallable(autocall_level=[110, 105, 100, 95], knock_in_monitoring="continuous"), b.BATES, CASH, philox()),
    "paths weighted asian": r(b.asian(), WEIGHTED, MARKET, weighted("none")),
    "paths weighted european, bootstrap": r(C["european"], WEIGHTED, MARKET, weighted("bootstrap")),
    "paths weighted barrier, branching": r(b.barrier(), WEIGHTED, MARKET, weighted("effective")),

    "dual bermudan, bounds": r(BERMUDAN, SMOOTH, MARKET, b.paths(), tolerance=0.05, bounds=True),
    "dual american, cash": r(b.american(), BLACK_SCHOLES, CASH, b.paths(), tolerance=0.2, bounds=True),
    "dual bermudan, boundary, surface": r(BERMUDAN, SMOOTH, MARKET, b.paths(), tolerance=0.2, boundary=POINTS, surface=SURFACE, seed=3),
    "dual asian, past fixings": r(C["early asian"], SMOOTH, FRACTION, tolerance=0.1),
    "grid bermudan, real world": r(BERMUDAN, BLACK_SCHOLES, tolerance=0.1, real_world={"drift": 0.1, "selling": True, "paths": 20_000}),
    "rule polynomial, american": r(b.american(), SMOOTH, MARKET, sobol(basis="polynomial", steps=16)),
    "rule laguerre, stochastic approximation": r(BERMUDAN, SMOOTH, MARKET, sobol(basis="laguerre", regression="stochastic_approximation")),
    "rule spline, cash, delta": r(b.vanilla("call", exercise=4), b.SVCJ, CASH, sobol(basis="spline"), greeks=["delta"]),
    "rule lagged, asian": r(b.asian("put", fixings=4, exercise=4), b.DOUBLE, MARKET, sobol(basis={"type": "lagged", "variance": True})),
    "rule on branching paths": r(BERMUDAN, WEIGHTED, MARKET, weighted("combined")),

    "paths rainbow, max, Greeks": r(rainbow("max", "call"), b.TWO_ASSETS, PAIR, sobol(), greeks=["delta[1]", "d_correlation[0,1]"]),
    "paths rainbow, basket, cash": r(rainbow("basket", weights=[0.5, 0.6]), b.TWO_ASSETS, PAIR_CASH, philox()),
    "dual rainbow": r(rainbow("min", exercise=2), b.TWO_ASSETS, PAIR, tolerance=0.5),
    "rule rainbow, cash": r(rainbow(exercise=3), b.TWO_ASSETS, PAIR_CASH, sobol(basis="polynomial")),

    **{
        f"paths commodity {name}": r(C[name], b.COMMODITY, RATE, sobol(steps=16))
        for name in ("european", "digital", "asian", "continuous", "forward start", "lookback", "swap", "cliquet", "autocallable", "early asian")
    },
    "dual commodity bermudan": r(b.vanilla(exercise=2), b.COMMODITY, RATE, tolerance=0.3),
}

_PATHS = {"model": b.STANDARD, "market": MARKET, "times": [0.5, 1], "paths": 4096}
_SMILE = [{"expiry": 1, "strike": k, "implied_vol": 0.2 - (k - 100) / 500} for k in range(85, 121, 5)]
_RAGGED = [q | {"expiry": t, "implied_vol": 0.2 + 0.2 * (i % 2)} for t in (0.5, 1) for i, q in enumerate(_SMILE)]
_FIT = {"quotes": _SMILE, "starts": 1, **MARKET}

ANSWERED = {
    "price": _PRICED,
    "price_batch": {
        "a book over a base": {
            "base": {"model": b.STANDARD, "market": MARKET, "contract": b.vanilla()},
            "requests": [{"id": "put"}, {"id": 2, "contract": {"strike": 110}}, {"id": "bermudan", "contract": {"exercise": 4}}],
        },
    },
    "scenarios": {
        "a ladder": {"request": r(BERMUDAN, SMOOTH, greeks=["delta"]), "spot_shifts": [-0.1, 0.1], "vol_shifts": [0, 0.05]},
    },
    "simulate": {
        "a drift and cash": _PATHS | {"model": b.SVCJ, "market": CASH, "drift": 0.1, "paths": 2**16},
        "two assets": _PATHS | {"model": b.TWO_ASSETS, "market": PAIR, "paths": 2**16},
        "stopped and resampled": _PATHS | {"scheme": {"type": "ou_weighted", "insist": True}, "model": b.heston(sigma=0.15**0.5), "steps": 16, "resampling": "combined"},
    },
    "calibrate": {
        "a vendor's file": {"file": {"text": (ROOT / "examples/chain.csv").read_text(encoding="utf-8")}, "starts": 1},
        "one expiry and a bound": _FIT | {"bounds": {"rho": [-0.1, 0]}},
        "a ragged smile": _FIT | {"quotes": _RAGGED},
    },
}

_WILD = b.heston(0.09, 0.5, 0.09, 1.0, 0.8)  # the spot's variance is infinite within six years
_EYE = [[float(i == j) for j in range(6)] for i in range(6)]
_THREE = b.TWO_ASSETS | {"assets": [b.TWO_ASSETS["assets"][0]] * 3, "correlation": _EYE}


def on_paths(contract=None, model=WHOLE_D, market=MARKET, **options):
    return r(contract, model, market, b.paths(**options))


def correlated(rows):
    return r(rainbow(), b.TWO_ASSETS | {"correlation": rows}, PAIR)


def paying(*dividends):
    return r(market=b.market(dividends=list(dividends)))


REFUSED = {
    "price": {
        "a method that the contract lacks": r(b.american(), method=FOURIER),
        "a method that cash rules out": r(market=CASH, method=FOURIER),
        "infinite variance on paths": on_paths(b.barrier(expiry=6), _WILD),
        "infinite variance in a regression": on_paths(b.vanilla("call", expiry=6, exercise=4), _WILD),
        "three assets on a grid": r(rainbow(), _THREE, {"spot": [100, 95, 90]}, GRID),
        "fewer steps than fixings": on_paths(b.asian(), steps=5),
        "fewer steps than exercise dates": on_paths(BERMUDAN, steps=2),
        "steps too long for a martingale": on_paths(b.vanilla(expiry=10), b.heston(0.04, 1.5, 0.04, 3, 0.95), steps=1),
        "too many steps for an American": on_paths(b.american(), steps=100_000),
        "too many steps to resample": on_paths(None, WEIGHTED, scheme="ou_weighted", resampling="combined", steps=100_000),
        "a scheme for a whole d": on_paths(None, b.STANDARD, scheme="ou_explicit"),
        "a scheme with too many processes": on_paths(None, b.heston(sigma=0.01), scheme="ou_weighted"),
        "a scheme that is biased here": on_paths(None, b.STANDARD, scheme="ou_weighted"),
        "a scheme that divides by sigma": on_paths(None, BLACK_SCHOLES, scheme="smith"),
        "a scheme that cannot correlate": on_paths(rainbow(), b.TWO_ASSETS, PAIR, scheme="ou"),
        "a scheme that is too slow": on_paths(scheme="broadie_kaya", steps=100_000),
        "a scheme under a regression": on_paths(BERMUDAN, b.STANDARD, scheme="ou_explicit"),
        "substeps that the rule cannot use": on_paths(scheme={"type": "ou_explicit", "rule": "simpson", "substeps": 3}),
        "a stopping level above v0": on_paths(scheme={"type": "ou_weighted", "stopping_level": 0.5}),
        "resampling with no weights": on_paths(resampling="combined"),
        "resampling two variances": on_paths(None, b.DOUBLE | {"factors": [b.factor(WEIGHTED)] * 2}, scheme="ou_weighted", resampling="combined"),
        "points on paths that branch": on_paths(scheme="ou_weighted", resampling="residual", sampler="sobol"),
        "points with no reduction": on_paths(sampler="sobol", variance_reduction=False),
        "a basis for a European": on_paths(basis="spline"),
        "a regression for a European": on_paths(regression="stochastic_approximation"),
        "a basis with too many terms": on_paths(rainbow(exercise=2), b.TWO_ASSETS, PAIR, basis={"type": "laguerre", "functions": 12}),
        "too many paths": on_paths(paths=4 * 10**9, steps=10**4),
        "too many paths for a rule": on_paths(b.vanilla(exercise=100), paths=4 * 10**9),
        "too many paths on a grid": r(b.vanilla(exercise=100), method=grid_rule(paths=10**7, grid=4096)),
        "paths for the transfer variant": r(BERMUDAN, method={"type": GRID, "paths": 1000}),
        "levels for the transfer variant": r(BERMUDAN, method={"type": GRID, "levels": 2}),
        "a small grid": r(method={"type": GRID, "grid": 32}),
        "a grid that its levels cannot halve": r(BERMUDAN, method=grid_rule(grid=20, levels=3)),
        "a large grid for two assets": r(rainbow(exercise=12), b.TWO_ASSETS, PAIR, grid_rule(grid=16_384)),
        "more clusters than paths": r(BERMUDAN, method=grid_rule(clusters=4096)),
        "a barrier by regression": r(b.barrier(), method=grid_rule()),
        "cash by regression": r(BERMUDAN, market=CASH, method=grid_rule()),

        "an unknown Greek": r(greeks=["delta", "gama"]),
        "another model's Greek": r(model=BLACK_SCHOLES, greeks=["d_kappa"]),
        "Greeks that the scheme cannot follow": on_paths(scheme="ou_explicit") | {"greeks": ["vega"]},
        "too many Greeks for the dates": r(b.asian(fixings=10_000, average="geometric"), b.SVCJ, method=FOURIER, greeks="all"),
        "a European's boundary": r(boundary=True),
        "a European's surface": r(surface=True),
        "a European's bounds": r(bounds=True),
        "a European in the real world": r(real_world={}),
        "a boundary with no strike": r(b.american(strike=0), boundary=True),
        "a boundary between dates": r(BERMUDAN, boundary={"times": [0.25, 0.33]}),
        "a boundary at a state that is not there": r(BERMUDAN, boundary={"at": {"average": 90}}),
        "a surface at too many states": r(BERMUDAN, b.DOUBLE, surface={"at": {"variances": [0.1, 0.2]}}),
        "a surface at expiry": r(b.american(expiry=0), surface=True),
        "too long a study": r(b.vanilla(exercise=250), real_world={"paths": 2_000_000}),
        "a commodity's real-world drift": r(BERMUDAN, b.COMMODITY, RATE, real_world={"drift": 0.1}),

        "more variance than a grid holds": r(b.vanilla(expiry=30), b.heston(25, 0, 0, 10, 0), method=GRID),
        "an infinite forward": r(model=b.SVCJ | {"jump_correlation": 30}),
        "a correlation of the wrong size": correlated([[1]]),
        "a correlation that is not symmetric": correlated([[float(j <= i) for j in range(4)] for i in range(4)]),
        "a correlation with a wrong diagonal": correlated([[0.5 * (i == j) for j in range(4)] for i in range(4)]),
        "a correlation that is not semidefinite": correlated([[1 if i == j else -0.9 for j in range(4)] for i in range(4)]),
        "two faults in the schema": r(model=b.heston(rho=2), tolerence=1),

        "one spot for two assets": r(rainbow(), b.TWO_ASSETS, RATE),
        "two spots for one asset": r(market=PAIR),
        "three yields for two assets": r(rainbow(), b.TWO_ASSETS, PAIR | {"dividend_yield": [0, 0, 0]}),
        "a dividend of no asset": r(rainbow(), b.TWO_ASSETS, PAIR | {"dividends": CASH["dividends"]}),
        "forwards for two assets": r(rainbow(), b.TWO_ASSETS, FORWARDS | {"spot": [100, 95]}),
        "forwards beside a yield": r(market=FORWARDS | MARKET),
        "a commodity's yield": r(model=b.COMMODITY),
        "a rate that compounds too far": r(b.vanilla(expiry=100), market=b.market(rate=2)),
        "a curve out of order": r(market=b.market(rate=CURVE["rate"][::-1])),
        "a dividend today": paying({"time": 0, "cash": 1}),
        "dividends out of order": paying(*CASH["dividends"][::-1]),
        "a dividend of no size": paying({"time": 0.5}),
        "cash under a variance swap": r(C["swap"], market=CASH),
        "a date with no valuation date": r(b.vanilla(expiry="2027-01-01")),

        "an expiry in the past": r(b.vanilla(expiry="2025-01-01"), market=DATED),
        "a payment before expiry": r(b.vanilla(payment=0.5)),
        "a later payment with early exercise": r(b.american(payment=2)),
        "a later payment of a note": r(b.autocallable(payment=2)),
        "exercise that ends early": r(b.vanilla(exercise=[0.5])),
        "exercise before the first fixing": r(b.asian(fixings=2, exercise=4)),
        "too many dates for a regression": on_paths(b.vanilla(exercise=5000)),
        "fixings out of order": r(b.asian(fixings=[0.5, 0.25])),
        "a fixing after expiry": r(b.asian(fixings=[0.5, 2])),
        "no monitoring": r(b.barrier(monitoring=[])),
        "missed coupons with no memory": r(b.autocallable(missed_coupons=1)),
        "too few autocall levels": r(b.autocallable(autocall_level=[110, 100])),
        "a floor above its cap": r(C["cliquet"] | {"global_floor": 0.2}),
        "a swap with no term": r({"type": "variance_swap", "expiry": 0, "strike": 0.04, "fixings": 1}),
        "a basket with no weights": r(rainbow("basket"), b.TWO_ASSETS, PAIR),
        "a vanilla on two assets": r(None, b.TWO_ASSETS, PAIR),
    },
    "scenarios": {
        "a negative volatility": {"request": r(), "vol_shifts": [0, -0.3]},
        "a boundary": {"request": r(b.american(), boundary=True)},
        "a fault in a method's options": {"request": on_paths(b.asian(), steps=5)},
    },
    "simulate": {
        "fewer steps than times": _PATHS | {"steps": 1},
        "too many steps to resample": _PATHS | {"model": WEIGHTED, "scheme": "ou_weighted", "resampling": "combined", "steps": 100_000},
        "a scheme for a whole d": _PATHS | {"scheme": "ou_explicit"},
        "substeps that the rule cannot use": _PATHS | {"model": WHOLE_D, "scheme": {"type": "ou_explicit", "rule": "simpson", "substeps": 3}},
        "resampling with no weights": _PATHS | {"resampling": "bootstrap"},
        "points on paths that branch": _PATHS | {"model": WEIGHTED, "scheme": "ou_weighted", "resampling": "combined", "sampler": "sobol"},
        "too many paths": _PATHS | {"paths": 2 * 10**9, "times": 1000, "expiry": 1},
        "too few paths to resample": _PATHS | {"model": WEIGHTED, "scheme": "ou_weighted", "resampling": "combined", "paths": 8},
        "periods with no expiry": _PATHS | {"times": 12},
        "only today": _PATHS | {"times": [0]},
        "a commodity's drift": _PATHS | {"model": b.COMMODITY, "market": RATE, "drift": 0.1},
    },
    "calibrate": {
        "no spot": {"quotes": _SMILE},
        "an unknown parameter": _FIT | {"fixed": {"kapa": 1}},
        "a file that is not there": "no-such-chain.csv",
    },
}
# fmt: on
