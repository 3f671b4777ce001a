"""Random scripts, and Python itself as their evaluator."""

import math
import operator

import numpy as np

STATE = {"a": 0, "b": 1, "c": 2.5}


class Writer:
    """Writes scripts. `linear` ones keep to what a grid can hold, most of the time."""

    def __init__(self, seed, assets=1, linear=False, choices=False):
        self.random, self.assets = np.random.default_rng(seed), assets
        self.linear, self.choices = linear, choices

    def pick(self, *options):
        chosen = options[self.random.integers(len(options))]
        return chosen() if callable(chosen) else chosen

    def level(self):
        return f"{self.random.uniform(80, 120):.2f}"

    def spot(self):
        if self.assets == 1:
            return "spot"
        return self.pick("spot[0]", "spot[1]", "min(spot / k) * 100", "max(spot)", "mean(spot)")

    def condition(self, depth=1):
        def plain():
            return f"{self.spot()} {self.pick('<', '<=', '>', '>=')} {self.pick(self.level, 'lim')}"

        options = [plain, plain, "a", "not b", "time > 0.5"]
        options.append(lambda: f"{self.random.uniform(80, 95):.1f} < {self.spot()} <= 109")
        if not self.linear:
            options.append(lambda: f"{self.number(0)} {self.pick('<', '>=', '==', '!=')} c")
        if depth:
            joined = self.pick("and", "or")
            options.append(lambda: f"({self.condition(0)} {joined} {self.condition(0)})")
        return self.pick(*options)

    def number(self, depth=2):
        if self.linear:
            return self.pick(
                "3", "lim / 20", "c", "2 * a", lambda: f"{self.spot()} / 10 - 9",
                lambda: f"{self.pick('max', 'min')}({self.spot()} - {self.level()}, 1)",
                lambda: f"(4 if {self.condition(0)} else -1)",
            )  # fmt: skip
        if not depth:
            return self.pick(lambda: f"{self.spot()} / 50", "a", "b", "c", "time", "2", "lim / 90")
        x, y = self.number(depth - 1), self.number(depth - 1)
        return self.pick(
            f"({x} + {y})", f"({x} - {y})", f"{x} * {y}", f"{x} / (1 + abs({y}))", f"-({x})",
            f"min({x}, {y})", f"max({x}, {y}, 1)", f"sqrt(abs({x}))", f"log(1 + ({x}) ** 2)",
            f"exp(min({x}, 2))", f"(0.1 + abs({x})) ** 1.5", f"({x} or {y})", f"({x} and {y})",
            lambda: f"({x} if {self.condition(0)} else {y})", lambda: f"({self.condition(0)})",
            f"(log({x}) if {x} > 0 else 0)",
        )  # fmt: skip

    def statement(self, depth):
        options = [lambda: [f"pay({self.number()})"]] * 2
        options.append(lambda: [f"{self.pick('a', 'b')} = {self.pick('0', '1', self.condition)}"])
        if self.choices:
            verb = self.pick("holder_may_stop", "issuer_may_stop")
            options += [lambda: [f"{verb}({self.number()})"]] * 2
        elif self.linear:
            options.append(lambda: [self.pick("c += 1", "c = 0", "c += spot > 100")])
        else:
            options.append(lambda: [f"c {self.pick('=', '+=', '-=')} min({self.number()}, 5)"])
        return self.pick(*options, *[lambda: self.branch(depth - 1)] * (2 if depth else 0))

    def block(self, depth, may_stop=False):
        statements = [self.statement(depth) for _ in range(self.random.integers(1, 3))]
        stop = ["stop()"] if may_stop and self.random.random() < 0.3 else []
        return [line for lines in statements for line in lines] + stop

    def branch(self, depth):
        lines = [f"if {self.condition()}:", *(f"    {x}" for x in self.block(depth, True))]
        if self.random.random() < 0.4:
            head = self.pick("else:", lambda: f"elif {self.condition()}:")
            lines += [head, *(f"    {x}" for x in self.block(depth))]
        return lines

    def script(self, dates):
        events = []
        for _ in range(self.random.integers(1, 4)):
            at = sorted(self.random.choice(dates, self.random.integers(1, len(dates) + 1), False))
            event = {"at": [float(t) for t in at], "do": self.block(1 if self.linear else 2)}
            event["each"] = {"lim": self.random.uniform(85, 115, len(at)).round(1).tolist()}
            if self.random.random() < 0.3:
                event["paid"] = [t + 0.3 for t in event["at"]]
            events.append(event)
        terms = {"k": [100, 90] if self.assets > 1 else 100}
        given = {"terms": terms, "state": STATE, "events": events}
        return {"type": "script", "expiry": max(dates), "scale": 10, **given}


class Stopped(Exception):
    pass


def _fold(combine):
    return lambda *parts: combine(parts if len(parts) > 1 else np.ravel(parts[0]).tolist())


FUNCTIONS = {"min": _fold(min), "max": _fold(max), "mean": _fold(np.mean), "abs": operator.abs}
FUNCTIONS |= {"exp": math.exp, "log": math.log, "sqrt": math.sqrt}


def turns(script):
    listed = enumerate(script["events"])
    return sorted((time, i, date) for i, event in listed for date, time in enumerate(event["at"]))


def take(script, turn, state, spot, rate):
    """Runs one event. Gives what it does as (verb, amount in today's money), and the next state."""
    time, place, date = turn
    event, done = script["events"][place], []
    paid = event.get("paid", event["at"])[date]
    worth = math.exp(-rate * paid) if paid >= 0 else 0.0

    def stop():
        done.append(("stop", 0))
        raise Stopped

    names = {name: np.array(x) if isinstance(x, list) else x for name, x in script["terms"].items()}
    names |= {name: row[date] for name, row in event["each"].items()} | state | FUNCTIONS
    for verb in ("pay", "holder_may_stop", "issuer_may_stop"):
        names[verb] = lambda amount, verb=verb: done.append((verb, worth * amount))
    names |= {"spot": spot, "time": time, "stop": stop}
    try:
        exec("\n".join(event["do"]), names)
    except Stopped:
        return done, None
    return done, {name: float(names[name]) for name in state}


def before(done, later):
    """The value before some deeds, from that after them."""
    combine = {"pay": operator.add, "holder_may_stop": max, "issuer_may_stop": min}
    for verb, amount in reversed(done):
        later = 0.0 if verb == "stop" else combine[verb](later, amount)
    return later


def value(script, path, rate):
    """On one known path, which gives the spot at each time. A past choice was not used."""
    state, deeds = script["state"], []
    for turn in turns(script):
        done, state = take(script, turn, state, path[turn[0]], rate)
        deeds += [deed for deed in done if turn[0] >= 0 or deed[0] in ("pay", "stop")]
        if state is None:
            break
    return before(deeds, 0.0)
