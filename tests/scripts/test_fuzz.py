"""Any text gives a price or a refusal."""

import math
import os
import re

import numpy as np
import pytest

import volkern
from tests import builders as b
from tests.scripts.plain_python import Writer
from tests.scripts.test_variances import LOCAL

TEXT = """spot highest lowest variance integrated_variance expected_variance( time a b c k lim pay(
stop() holder_may_stop( issuer_may_stop( min( max( sum( mean( log( sqrt( exp( abs( ( ) [ ] [0] , : ;
= == += **= * ** / // - + < >= != if else elif and or not in is lambda None True 0 1 0.5 -1 1e308
1e-320 1j 9**9 0x10 ... \\ " # . \N{MINUS SIGN} \0 := pass for yield await del global class def"""
WORDS = [*TEXT.split(), "\n", "\n    ", "\t"]
MODELS = b.black_scholes(), b.STANDARD, LOCAL, b.TWO_ASSETS


def mutated(text, random):
    tokens = re.findall(r"\w+\(?|\d+\.\d+|\s+|.", text)
    for _ in range(random.integers(1, 4)):
        place, word = random.integers(len(tokens)), WORDS[random.integers(len(WORDS))]
        names = [i for i, token in enumerate(tokens) if re.fullmatch(r"spot|lim|\d+|[abc]", token)]
        if names and random.random() < 0.7:  # which often leaves a script that can be read
            tokens[random.choice(names)] = random.choice(
                [*WORDS[:4], "0", "1e200", "1e-200", "time"]
            )
        else:
            tokens[place : place + random.integers(3)] = [word] * random.choice([1, 1, 2, 300])
    return "".join(tokens)


@pytest.mark.parametrize("seed", range(2 * int(os.environ.get("SCRIPT_EXAMPLES", "1")) ** 2))
def test_a_mutated_script_is_priced_or_refused(seed):
    random = np.random.default_rng(seed)
    for number in range(25):
        model = MODELS[random.integers(len(MODELS))]
        assets = len(model.get("assets", [model]))
        writer = Writer([seed, number], assets, bool(number % 2), choices=number % 4 == 3)
        script = writer.script([-0.1, 0.0, 0.5, 1.0])
        event = script["events"][0]
        event["do"] = mutated("\n".join(event["do"]), random)
        past = {"time": -0.1, "spot": [97, 92] if assets > 1 else 97}
        market = b.market(spot=[100, 90] if assets > 1 else 100, fixings=[past])
        method = b.paths(paths=256, steps=8)
        asked = {"greeks": ["vega"]} if number % 5 == 0 and model is not LOCAL else {}
        asked |= {"dry_run": [past | {"time": 0.7}]} if number % 5 == 1 else {}
        if writer.choices:
            model, method, asked = model if assets > 1 else MODELS[0], "auto", {"tolerance": 1e15}
        try:
            value = b.price(script, model, market, method, **asked).value
        except volkern.RequestError as error:
            fields = "contract.events", "method", "dry_run"
            assert error.errors[0].field.startswith(fields), event["do"]
        else:
            assert math.isfinite(value)
