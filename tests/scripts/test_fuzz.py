"""Any text gives a price or a refusal."""

import math
import os
import re

import numpy as np
import pytest

import volkern
from tests import builders as b
from tests.scripts.plain_python import Writer

TEXT = """spot highest lowest variance integrated_variance expected_variance( time a b c k lim pay(
stop() holder_may_stop( issuer_may_stop( min( max( sum( mean( log( sqrt( exp( abs( ( ) [ ] [0] , : ;
= == += **= * ** / // - + < >= != if else elif and or not in is lambda None True 0 1 0.5 -1 1e308
1e-320 1j 9**9 0x10 ... \\ " # . \N{MINUS SIGN} \0 := pass for yield await del global class def"""
WORDS = [*TEXT.split(), "\n", "\n    ", "\t"]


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
        writer = Writer([seed, number], linear=bool(number % 2), choices=number % 4 == 3)
        script = writer.script([-0.1, 0.0, 0.5, 1.0])
        event = script["events"][0]
        event["do"] = mutated("\n".join(event["do"]), random)
        market = b.market(fixings=[{"time": -0.1, "spot": 97}])
        method = "auto" if writer.choices else b.paths(paths=256, steps=4)
        try:
            value = b.price(script, b.black_scholes(), market, method).value
        except volkern.RequestError as error:
            assert error.errors[0].field.startswith(("contract.events", "method")), event["do"]
        else:
            assert math.isfinite(value)
