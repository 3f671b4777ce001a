import asyncio
import datetime
import socket

import httpx
import pandas as pd
import pytest

import volkern
import volkern_client as vc
import volkern_schema as schema
from tests import builders as b
from tests import servers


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


def test_columns_go_by_both_clients_and_as_jobs(server):
    rows = {"market": b.market(), "right": "put", "strike": pd.Series([90, 110]), "expiry": 1}
    rows["exercise"] = ["european", "american"]
    chain = rows | {"model": b.black_scholes(), "greeks": ["delta"]}
    expected = b.ENGINE.price_chain(chain)
    quotes = rows | {"price": [expected.price[0], 9]}
    vols = b.ENGINE.implied_vol(quotes)
    assert vols.vol == [pytest.approx(0.25), None]

    async def ask():
        async with vc.AsyncClient(server) as client:
            return await asyncio.gather(client.price_chain(chain), client.implied_vol(quotes))

    with vc.Client(server) as client:
        direct = client.price_chain(chain), client.implied_vol(quotes)
        jobs = [client.submit("chain", chain), client.submit("implied_vol", quotes)]
        waited = [client.wait(job) for job in jobs]
        assert client.price_batch({"requests": [b.request()]}).results[0].price == b.price()
    for prices, implied in (direct, waited, asyncio.run(ask())):
        assert (prices.columns(), implied.columns()) == (expected.columns(), vols.columns())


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
            vc.Client(url, retries=1) as client,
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
        vc.Client(transport=transport, retries=0).price(b.request())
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


def test_it_backs_off_as_told_and_repeats_a_job_under_one_key(monkeypatch):
    pauses, keys = [], []
    monkeypatch.setattr("time.sleep", pauses.append)

    def reply(request):
        keys.append(request.headers["idempotency-key"])
        if len(keys) == 1:
            raise httpx.ConnectError("down")
        if len(keys) == 2:
            busy = {"title": "Busy", "status": 429, "detail": ""}
            return httpx.Response(429, json=busy, headers={"retry-after": "7"})
        return httpx.Response(
            202, json={"id": "a", "kind": "price", "status": "queued", "progress": 0}
        )

    assert vc.Client(transport=httpx.MockTransport(reply)).submit("price", {}).id == "a"
    assert (len(set(keys)), pauses[0] < 1, 7 <= pauses[1] < 10) == (1, True, True)


@pytest.mark.parametrize(("timeout", "tries"), [(httpx.ConnectTimeout, 3), (httpx.ReadTimeout, 1)])
def test_a_timeout_is_retried_only_if_nothing_was_sent(monkeypatch, timeout, tries):
    def reply(request):
        requests.append(request)
        raise timeout("")

    requests = []
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    with pytest.raises(vc.TransportTimeout):
        vc.Client(transport=httpx.MockTransport(reply), retries=2).price(b.request())
    assert len(requests) == tries


@pytest.mark.parametrize("url", ["", "ftp://127.0.0.1", "http://127.0.0.1:99999", "http://a..b"])
def test_a_bad_url_is_refused_at_once(url):
    with pytest.raises(volkern.RequestError, match="url: should be like"):
        vc.Client(url)


def test_each_kind_of_job_gives_its_typed_answer(server, capsys):
    paths = {"model": b.STANDARD, "market": b.market(), "times": [0.5], "paths": 3}
    chain = servers.ROOT / "examples/chain.csv"

    async def ask():
        async with vc.AsyncClient(server) as client:
            return await client.wait(await client.submit("calibrate", chain))

    with vc.Client(server) as client:
        assert client.wait(client.submit("price", b.request()), progress=True).price == b.price()
        assert client.wait(client.submit("batch", [b.request()])).results[0].price == b.price()
        assert client.wait(client.submit("simulate", paths)) == client.simulate(paths)
        assert asyncio.run(ask()).model == client.calibrate(chain).model
    assert "%|" in capsys.readouterr().err


def test_a_book_goes_from_and_to_a_data_frame(server):
    columns = {
        "contract.right": ["put", "call", "put"],
        "contract.strike": [90, 100, -1],
        "contract.expiry": pd.to_datetime(["2027-01-02"] * 3),
        "contract.exercise": [4, None, None],
    }
    base = {"model": b.STANDARD, "market": b.market(valuation_date="2026-01-02")}
    base |= {"contract": {"type": "vanilla"}, "greeks": ["delta"]}
    with vc.Client(server) as client:
        book = client.price_batch(pd.DataFrame(columns, index=["<b>", "y", "z"]), base=base)
    frame = book.to_frame()
    assert frame.loc["y", "price"] == pytest.approx(b.price(b.vanilla("call")).value, abs=4e-12)
    assert list(frame["method"][:2]) == ["finite_difference", "fourier"]
    assert frame.loc["z", "problem"].startswith("contract.strike")
    assert "&lt;b&gt;" in book._repr_html_()
    assert "±" in str(book)
