"""A contract for each row of the support table, with every field in play."""

from tests import builders as b

_CLIQUET = {"type": "cliquet", "expiry": 1.0, "resets": 4, "local_floor": -0.05, "local_cap": 0.06}
_CLIQUET |= {"notional": 100, "accrued_return": 0.02, "last_fixing": 98}
_SWAP = {"type": "variance_swap", "expiry": 1.0, "strike": 0.04, "fixings": 4}

ROWS = {
    "european": ("vanilla", "european", b.vanilla()),
    "american": ("vanilla", "early exercise", b.american()),
    "early asian": ("asian", "early exercise", b.asian(fixings=4, exercise=2, past_fixings=[97])),
    "digital": ("digital", "any", b.vanilla(type="digital", cash=100)),
    "asian": ("asian", "arithmetic", b.asian(fixings=4, past_fixings=[97])),
    "geometric": ("asian", "geometric", b.asian(fixings=4, past_fixings=[97], average="geometric")),
    "fixed asian": ("asian", "all fixed", b.asian(fixings=[], past_fixings=[97, 120])),
    "barrier": ("barrier", "not hit", b.barrier(monitoring=4, rebate=1)),
    "continuous": ("barrier", "not hit", b.barrier("up_in", 115, "continuous", rebate=1)),
    "hit barrier": ("barrier", "hit", b.barrier("down_in", already_hit=True)),
    "forward start": (
        "forward_start",
        "any",
        {"type": "forward_start", "right": "call", "reset": 0.25, "moneyness": 1.02, "expiry": 1.0},
    ),
    "lookback": ("lookback", "any", b.lookback(monitoring=4, strike=100, past_extreme=104)),
    "swap": ("variance_swap", "any", _SWAP | {"accrued": {"variance": 0.06, "years": 0.5}}),
    "local cliquet": ("cliquet", "local limits", _CLIQUET),
    "cliquet": ("cliquet", "global limits", _CLIQUET | {"global_floor": -0.01, "global_cap": 0.15}),
    "autocallable": ("autocallable", "any", b.autocallable(memory=True, missed_coupons=1)),
}
RARE_ROWS = {  # the barrier's own code prices them, so only a slow test walks them
    ("barrier", "early exercise"): b.barrier("down_in", 90, right="put", exercise=3, rebate=1),
    ("double_barrier", "not hit"): b.double_barrier(
        monitoring="continuous", rebate=9, rebate_paid="at_hit"
    ),
    ("double_barrier", "hit"): b.double_barrier("in", already_hit=True),
    ("double_barrier", "early exercise"): b.double_barrier(right="straddle", exercise=3, rebate=1),
}
CONTRACTS = {name: contract for name, (_, _, contract) in ROWS.items()}
DIVIDENDS = {False: [{"time": 0.5, "fraction": 0.03}], True: [{"time": 0.5, "cash": 3}]}


SUPPORT = [row for row in b.ENGINE.capabilities().support if "heston" in row.models]


def model_for(method, with_jumps):
    """A model with as much in play as the method takes."""
    return b.STANDARD if method == "finite_difference" else with_jumps


def offered(name, cash, model="heston"):
    rows = (row for row in b.ENGINE.capabilities().support if model in row.models)
    [row] = [r for r in rows if (r.contract, r.case) == ROWS[name][:2]]
    return row.methods_with_cash_dividends if cash else row.methods


def supported():
    return [
        (name, method, cash)
        for name in ROWS
        for cash in (False, True)
        for method in offered(name, cash)
    ]
