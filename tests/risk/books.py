"""Risk requests that the tests of books share."""

import pytest

import volkern
from tests import builders as b


def underlying(model=b.STANDARD, **market):
    return {"model": model, "market": b.market(**market)}


def book(*contracts, on=None, **more):
    """A book on one underlying, "X"."""
    trades = [{"id": f"t{i}", "contract": contract} for i, contract in enumerate(contracts)]
    return {"underlyings": {"X": on or underlying()}, "trades": trades, **more}


def risk(*contracts, **more):
    return b.ENGINE.risk(book(*contracts, **more))


def alone(contract, on, **more):
    """The answer to a price request for one trade."""
    return b.answer(contract, on["model"], on["market"], **more)


def refusal(request):
    with pytest.raises(volkern.RequestError) as caught:
        b.ENGINE.risk(request)
    return caught.value.errors[0]
