"""Built-in contracts written as scripts. The built-in request then still has its judges."""

from collections.abc import Callable

from benchmarks.coverage.terms import Json

Events = list[tuple[object, str]]
Written = tuple[Events, Json]
"""The events, and the state."""


def _option(terms: Json, underlying: str, strike: object = None) -> str:
    gain = f"{underlying} - {terms['strike'] if strike is None else strike}"
    return f"max({gain}, 0)" if terms["right"] == "call" else f"max(-({gain}), 0)"


def _vanilla(terms: Json) -> Written:
    if "exercise" not in terms:
        return [("expiry", f"pay({_option(terms, 'spot')})")], {}
    gain = f"{'' if terms['right'] == 'call' else '-'}(spot - {terms['strike']})"
    return [(terms["exercise"], f"holder_may_stop({gain})")], {}


def _barrier(terms: Json) -> Written:
    dates, kind = terms["monitoring"], terms["kind"]
    high, low = ("highest", "lowest") if dates == "continuous" else ("spot", "spot")
    if "level" in terms:
        touch = f"{high} >= {terms['level']}" if "up" in kind else f"{low} <= {terms['level']}"
    else:
        touch = f"{high} >= {terms['upper']} or {low} <= {terms['lower']}"
    then = f"\n  pay({terms['rebate']})\n  stop()" if "rebate_paid" in terms else " hit = 1"
    events: Events = [("expiry" if dates == "continuous" else dates, f"if {touch}:{then}")]
    is_alive, option = "hit" if kind.endswith("in") else "not hit", _option(terms, "spot")
    if "exercise" in terms:
        events.append((terms["exercise"], f"if {is_alive}: holder_may_stop({option})"))
    return [*events, ("expiry", f"pay({option} if {is_alive} else {terms['rebate']})")], {"hit": 0}


def _asian(terms: Json) -> Written:
    dates, is_geometric = terms["fixings"], "average" in terms
    added, average = ("log(spot)", "exp(mid)") if is_geometric else ("spot", "mid")
    fixing = dates, f"mid += {added} / {dates if isinstance(dates, int) else len(dates)}"
    return [fixing, ("expiry", f"pay({_option(terms, average)})")], {"mid": 0}


def _lookback(terms: Json) -> Written:
    is_high = (terms["right"] == "call") == (terms["strike"] is not None)
    watch = terms["monitoring"], f"best = {'max' if is_high else 'min'}(best, spot)"
    if terms["monitoring"] == "continuous":
        watch = "expiry", f"best = {'highest' if is_high else 'lowest'}"
    paid = _option(terms, "best") if terms["strike"] else _option(terms, "spot", "best")
    return [watch, ("expiry", f"pay({paid})")], {"best": 0 if is_high else 1e9}


def _start(dates: int | list[float]) -> float:
    return 0 if isinstance(dates, int) else dates[0]


def _returns(dates: int | list[float], added: str, paid: str) -> Written:
    ends = dates if isinstance(dates, int) else dates[1:]
    events = ([_start(dates)], "last = spot"), (ends, f"total += {added}\nlast = spot")
    return [*events, ("expiry", paid)], {"total": 0, "last": 1}


def _autocallable(terms: Json) -> Written:
    notional, call_level = terms["notional"], terms["autocall_level"]
    observe = [
        f"owed {'+=' if terms['memory'] else '='} {terms['coupon'] * notional}",
        f"if spot >= {min(terms['coupon_level'], call_level)}:\n  pay(owed)\n  owed = 0",
        f"if spot >= {call_level}:\n  pay({notional})\n  stop()",
    ]
    return [
        (terms["knock_in_monitoring"], f"hit = hit or spot <= {terms['knock_in_level']}"),
        (terms["observations"], "\n".join(observe)),
        ("expiry", f"pay({notional} * (min(spot / {terms['strike']}, 1) if hit else 1))"),
    ], {"hit": 0, "owed": 0}


def _rainbow(terms: Json) -> Written:
    underlying = f"sum({terms['weights']} * spot)" if "weights" in terms else f"{terms['on']}(spot)"
    if "exercise" in terms:
        return [(terms["exercise"], f"holder_may_stop({_option(terms, underlying)})")], {}
    return [("expiry", f"pay({_option(terms, underlying)})")], {}


_WRITERS: dict[str, Callable[[Json], Written]] = {
    "vanilla": _vanilla,
    "digital": lambda t: (
        [("expiry", f"pay(spot {'>' if t['right'] == 'call' else '<'} {t['strike']})")],
        {},
    ),
    "barrier": _barrier,
    "double_barrier": _barrier,
    "asian": _asian,
    "lookback": _lookback,
    "forward_start": lambda t: (
        [([t["reset"]], "k = spot"), ("expiry", f"pay({_option(t, 'spot', 'k')})")],
        {"k": 0},
    ),
    "variance_swap": lambda t: _returns(
        t["fixings"],
        "log(spot / last) ** 2",
        f"pay(total / {t['expiry'] - _start(t['fixings'])} - {t['strike']})",
    ),
    "cliquet": lambda t: _returns(
        t["resets"],
        f"min(max(spot / last - 1, {t['local_floor']}), {t['local_cap']})",
        "pay(total)",
    ),
    "autocallable": _autocallable,
    "rainbow": _rainbow,
}


def can_be_written(request: Json) -> bool:
    """Whether a script means the same, and can have the method and the reports that are asked."""
    terms, method = request["contract"], request["method"]["type"]
    is_watched = terms.get("monitoring") == "continuous"
    if terms["type"] == "script" or (is_watched and "rebate_paid" in terms):
        return False
    if "exercise" in terms:
        is_plain = (
            not {"boundary", "surface"} & set(request) and "dividends" not in request["market"]
        )
        return is_plain and terms["exercise"] != "american" and terms["type"] != "asian"
    needs_paths = terms["type"] == "lookback" or is_watched
    return method == "monte_carlo" or not needs_paths


def as_script(terms: Json, scale: float) -> Json:
    events, state = _WRITERS[terms["type"]](terms)
    listed = [{"at": at, "do": do} for at, do in events]
    return {
        "type": "script",
        "expiry": terms["expiry"],
        "scale": scale,
        "state": state,
        "events": listed,
    }
