"""What a release exported, took and gave is still there. Additions pass."""

import pytest

import volkern_client
import volkern_schema as schema
from tests.release import records, surface

PARTS = ("python", "commands", "routes", "fields", "capabilities")


@pytest.fixture(scope="module", params=records.VERSIONS)
def version(request):
    return request.param


@pytest.fixture(scope="module")
def today(version, server):
    exported = {name.removeprefix("volkern_schema.") for name in records.read(version, "python")}
    return surface.describe(server, exported)


def test_the_first_release_is_recorded():
    assert "0.1.0" in records.VERSIONS


@pytest.mark.parametrize("part", PARTS)
def test_nothing_released_is_gone_or_changed(version, today, part):
    breaks = surface.breaks(records.read(version, part), today[part])
    assert not breaks, "\n".join(breaks)


def test_errors_keep_their_attributes():
    fault = schema.FieldError(field="model.rho", message="is required.")
    refused = schema.RequestError([fault])
    assert (refused.errors, refused.status) == ([fault], 422)
    assert str(refused) == "model.rho: is required."
    busy = schema.Problem(title="Busy", status=429, detail="")
    failed = volkern_client.ServerError(busy, "7")
    assert (failed.problem, failed.status, failed.retry_after) == (busy, 429, "7")


@pytest.mark.parametrize(
    ("function", "holds"),
    [
        (lambda book, seed=0, more=1, *, base=None, other=2: None, True),
        (lambda book=(), seed=0, base=None: None, True),
        (lambda rows, seed=0, *, base=None: None, False),
        (lambda book, more=1, seed=0, *, base=None: None, False),
        (lambda book, *, seed=0, base=None: None, False),
        (lambda book, /, seed=0, *, base=None: None, False),
        (lambda book, seed=1, *, base=None: None, False),
        (lambda book, seed=0, *, base=None, other: None, False),
        (lambda book, seed=0: None, False),
    ],
)
def test_a_signature_may_only_take_more_calls(function, holds):
    released = surface.signature(lambda book, seed=0, *, base=None: None)
    assert (not surface.breaks({"f": released}, {"f": surface.signature(function)})) == holds


_PATHS, _FIX = {"type": "integer", "minimum": 64, "maximum": 100}, {"enum": ["a"], "default": "a"}


def _fields(is_request, required=("paths",), **changes):
    properties = {k: v for k, v in ({"paths": _PATHS, "fix": _FIX} | changes).items() if v}
    own = {"properties": properties, "required": required, "additionalProperties": not is_request}
    return surface.fields({"components": {"schemas": {"Root": own}}}, ["Root"])


@pytest.mark.parametrize(
    ("changes", "in_a_request", "in_a_response"),
    [
        ({"more": _FIX}, True, True),
        ({"more": _PATHS, "required": ["paths", "more"]}, False, True),
        ({"required": []}, True, False),
        ({"fix": None}, False, False),
        ({"fix": _FIX | {"enum": ["a", "b"]}}, True, False),
        ({"fix": _FIX | {"enum": ["b"]}}, False, False),
        ({"fix": _FIX | {"default": "b"}}, False, False),
        ({"paths": {"anyOf": [_PATHS, {"type": "null"}]}}, True, False),
        ({"paths": _PATHS | {"minimum": 1, "maximum": 200}}, True, True),
        ({"paths": _PATHS | {"minimum": 65}}, False, True),
        ({"paths": _PATHS | {"maximum": 99}}, False, True),
        ({"paths": _PATHS | {"multipleOf": 4}}, False, True),
    ],
    ids=str,
)
def test_a_field_may_only_change_so_that_old_clients_work(changes, in_a_request, in_a_response):
    holds = [not surface.breaks(_fields(side), _fields(side, **changes)) for side in (True, False)]
    assert holds == [in_a_request, in_a_response]
