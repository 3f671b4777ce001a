"""The requests that the OpenAPI document shows."""

from typing import Any

SPX_2026 = {
    "type": "heston",
    "v0": 0.0535,
    "kappa": 1.032,
    "theta": 0.0644,
    "sigma": 0.624,
    "rho": -0.883,
}
_BASE = {"model": SPX_2026, "market": {"spot": 100, "rate": 0.04, "dividend_yield": 0.012}}
_PUT = {"type": "vanilla", "right": "put", "strike": 100, "expiry": 1.0}

PRICE: dict[str, dict[str, Any]] = {
    "American put, with Greeks and boundary": _BASE
    | {
        "contract": _PUT | {"exercise": "american"},
        "greeks": ["delta", "gamma", "vega"],
        "boundary": True,
    },
    "European put": _BASE | {"contract": _PUT},
    "Weekly Asian, to a tolerance": _BASE
    | {"contract": _PUT | {"type": "asian", "fixings": 52}, "tolerance": 0.002},
    "Dates, a curve and a dividend": {
        "model": SPX_2026,
        "market": {
            "spot": 100,
            "valuation_date": "2026-03-13",
            "rate": [
                {"time": "2026-09-14", "zero_rate": 0.037},
                {"time": "2027-03-15", "zero_rate": 0.035},
            ],
            "dividends": [{"time": "2026-06-12", "cash": 1.5}],
        },
        "contract": _PUT | {"right": "call", "expiry": "2026-12-18", "exercise": "american"},
    },
}
BATCH = {
    "Three strikes": {
        "requests": [
            _BASE | {"id": f"put-{k}", "contract": _PUT | {"strike": k}} for k in (90, 100, 110)
        ]
    }
}
_COLUMNS = {"right": "put", "strike": [90, 100, 110], "expiry": [0.5, 0.5, 1.0]}
CHAIN = {
    "Europeans, with deltas": _BASE | _COLUMNS | {"greeks": ["delta"]},
    "Americans, with a vol each": _BASE
    | _COLUMNS
    | {"model": {"type": "black_scholes", "vol": 0.2}}
    | {"exercise": "american", "vol": [0.24, 0.21, 0.19]},
}
IMPLIED_VOL = {
    "Americans, one of them too cheap": {"market": _BASE["market"], **_COLUMNS}
    | {"exercise": "american", "price": [2.1, 5.3, 9.5]}
}
SCENARIOS = {
    "A ladder": {
        "request": _BASE | {"contract": _PUT},
        "spot_shifts": [-0.1, 0, 0.1],
        "vol_shifts": [-0.02, 0, 0.02],
    }
}
RISK = {
    "A put spread on one underlying": {
        "underlyings": {"SPX": _BASE},
        "trades": [
            {"id": "long", "on": "SPX", "contract": _PUT | {"quantity": 10}},
            {"id": "short", "on": "SPX", "contract": _PUT | {"strike": 90, "quantity": -10}},
        ],
        "greeks": ["delta", "gamma", "vega", "theta"],
        "buckets": ["rate"],
        "scenarios": [{"name": "crash", "spot": {"SPX": -0.1}, "vol": {"SPX": 0.05}, "days": 1}],
    }
}
SIMULATE = {"Ten monthly paths": _BASE | {"times": 12, "expiry": 1.0, "paths": 10}}
CALIBRATE = {
    "Typed vols": {
        "spot": 100,
        "rate": 0.04,
        "quotes": [
            {"expiry": expiry, "strike": strike, "implied_vol": vol}
            for expiry, vols in ((0.25, (0.275, 0.216, 0.158)), (1.0, (0.235, 0.199, 0.161)))
            for strike, vol in zip((90, 100, 110), vols, strict=True)
        ],
    }
}
JOBS = {"An Asian": {"kind": "price", "request": PRICE["Weekly Asian, to a tolerance"]}}
