import asyncio
import datetime
import socket

import httpx
import pytest

import volkern
import volkern_client as vc
import volkern_schema as schema
from tests import builders as b


def test_sync_and_async_clients_give_typed_answers(server):
    dated = b.request(market=b.market(valuation_date=datetime.date(2026, 1, 2)))
    dated["contract"] = schema.Vanilla(right="put", strike=100, expiry=datetime.date(2027, 1, 2))
    book, ladder = [dated | {"id": "a"}, {}], {"request": dated, "spot_shifts": [0]}

    async def ask():
        async with vc.AsyncClient(server) as client:
            calls = client.price(dated), client.price_batch(book), client.scenarios(ladder)
            return await asyncio.gather(*calls, client.capabilities())

    with vc.Client(server) as client:
        direct = (
            client.price(dated),
            client.price_batch(book),
            client.scenarios(ladder),
            client.capabilities(),
        )
    for one, batch, scenarios, capabilities in (direct, asyncio.run(ask())):
        assert one.price == batch.results[0].price == scenarios.prices[0][0] == b.price()
        assert isinstance(batch.results[1], schema.BatchFailure)
        assert capabilities.version == volkern.__version__


def test_a_refusal_is_the_error_that_the_library_raises(server):
    body = b.request(model=b.heston(v0=float("nan")))
    with vc.Client(server) as client, pytest.raises(volkern.RequestError) as caught:
        client.price(body)
    assert caught.value.errors == [b.refusal(body)]


def test_a_silent_server_times_out_and_a_missing_one_is_unreachable():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        with (
            vc.Client(url) as client,
            pytest.raises(vc.TransportError, match="could not be reached"),
        ):
            client.price(b.request())
        silent.listen()
        with vc.Client(url, timeout=0.1) as client, pytest.raises(vc.TransportTimeout):
            client.price(b.request())


@pytest.mark.parametrize("status", [200, 404, 502])
def test_an_answer_from_something_else_is_a_server_error(status):
    transport = httpx.MockTransport(lambda request: httpx.Response(status, text="<html>"))
    with pytest.raises(vc.ServerError) as caught:
        vc.Client(transport=transport).price(b.request())
    assert caught.value.status == status


def test_fields_from_a_newer_server_are_ignored():
    newer = b.answer().model_dump() | {
        "extra": 1,
        "warnings": [{"code": "new", "message": "", "x": 1}],
    }
    client = vc.Client(
        transport=httpx.MockTransport(lambda request: httpx.Response(200, json=newer))
    )
    assert client.price(b.request()).warnings[0].code == "new"
