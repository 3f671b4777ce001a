"""Seeded requests are answered, or refused, as each release did."""

import json
import math

import pytest

from tests.release import answers, records

PRICING = "price", "price_batch", "scenarios"


def names_no_method(request):
    text = json.dumps(request)
    return text.count('"method"') == text.count('"method": {"type": "auto"}')


def recorded(part):
    entries = [
        pytest.param(entry, id=f"{version} {name}")
        for version in records.VERSIONS
        for name, entry in records.read(version, part).items()
    ]
    return pytest.mark.parametrize("released", entries)


@recorded("answers")
def test_an_answer_agrees_and_is_no_vaguer(released):
    today = answers.answer(released["call"], released["request"])
    left_to_auto = released["call"] in PRICING and names_no_method(released["request"])
    breaks = answers.breaks(released, today, left_to_auto=left_to_auto)
    assert not breaks, "\n".join(breaks)


@recorded("refusals")
def test_a_refusal_names_the_same_fields(released):
    today = answers.refusal(released["call"], released["request"])
    assert today == {"status": released["status"], "fields": released["fields"]}


@pytest.mark.parametrize("version", records.VERSIONS)
def test_each_contract_is_priced_by_each_method_under_each_family_of_models(version):
    def family(model):
        return model if model in ("multi_heston", "commodity") else "affine"

    offered = set()
    for name, facts in records.read(version, "capabilities").items():
        if name.startswith("support "):
            model, contract, _ = name.removeprefix("support ").split(", ")
            offered |= {(family(model), contract, method.split()[0]) for method in facts["has"]}
    priced = {
        (family(entry["request"]["model"]["type"]), entry["request"]["contract"]["type"], method)
        for entry in records.read(version, "answers").values()
        for method in (key[len("method=") :] for key in entry["keys"] if key.startswith("method="))
    }
    assert offered == priced


@pytest.mark.parametrize(
    ("changes", "holds"),
    [
        ({"numbers": {"price": [5.28, 0.19], "delta": [1, 0]}, "keys": ["grid", "more"]}, True),
        ({"numbers": {"price": [5.21, 0.1]}}, False),
        ({"numbers": {"price": [5, 0.21]}}, False),
        ({"numbers": {"price": [5, None]}}, False),
        ({"numbers": {"price": [None, None]}}, False),
        ({"numbers": {"price": [math.nan, 0.1]}}, False),
        ({"numbers": {"price": [5, math.nan]}}, False),
        ({"numbers": {}}, False),
        ({"keys": []}, False),
        ({"warnings": ["renamed"]}, False),
    ],
    ids=str,
)
def test_an_answer_that_is_wrong_vague_or_short_of_something_fails(changes, holds):
    released = {"numbers": {"price": [5, 0.1]}, "keys": ["grid"], "warnings": ["doubt"]}
    assert (not answers.breaks(released, released | changes)) == holds
