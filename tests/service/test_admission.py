import json
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

import volkern
from tests import builders as b
from tests import servers
from volkern.methods.monte_carlo.sample import Sample
from volkern_service.settings import Settings

LONG = b.request(b.asian(), method=b.paths(paths=10**8, steps=60))
RUNNING, WAITING = (f'volkern_{name}{{lane="large"}}' for name in ("running", "waiting"))


def test_limits_are_refused_with_the_way_out(tmp_path):
    with servers.thread(tmp_path, max_body_bytes=2000, max_work=1e10, max_memory=2e8) as http:
        assert http.post("/v1/price", content=" " * 2001).status_code == 413
        assert http.post("/v1/price", content=iter([b" " * 900] * 3)).status_code == 413
        assert "nested" in http.post("/v1/price", content="[" * 300 + "]" * 300).text
        assert "/v1/jobs" in http.post("/v1/price", json=LONG).json()["detail"]
        heavy = b.request(b.american(), method="monte_carlo")
        assert http.post("/v1/price", json=heavy).status_code == 413
        assert http.post("/v1/price?seed=1", json=b.request()).status_code == 422


def test_a_full_queue_refuses_and_small_requests_pass_it(tmp_path):
    with servers.thread(tmp_path, queue_depth=8) as http, ThreadPoolExecutor(3) as pool:
        headers = {"request-timeout": "3"}
        held = [pool.submit(http.post, "/v1/price", json=LONG, headers=headers) for _ in range(3)]
        servers.until(lambda: servers.metric(http, WAITING) == 1)
        refused = http.post("/v1/price", json=LONG)
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "10")
        assert http.post("/v1/price", json=b.request()).status_code == 200
        assert not any(each.done() for each in held)
        assert [each.result().status_code for each in held] == [408] * 3
        assert servers.metric(http, RUNNING) == servers.metric(http, WAITING) == 0


def test_out_of_memory_means_smaller_tiles(monkeypatch):
    request, run = b.request(b.asian(), method=b.paths(paths=50_000, steps=12)), Sample.__call__
    expected, too_large = b.ENGINE.price(request).price, []

    def cramped(self, device):
        if (paths := self.end - self.first) > 12_000:
            too_large.append(paths)
            raise MemoryError
        return run(self, device)

    monkeypatch.setattr(Sample, "__call__", cramped)
    assert b.ENGINE.price(request).price.value == pytest.approx(expected.value, rel=1e-6)
    assert too_large


def test_keys_have_their_own_rates_and_stay_out_of_the_log(tmp_path):
    variables = {"VOLKERN_API_KEYS": "first-secret, other-secret", "VOLKERN_RATE_LIMIT": "0.01"}
    with servers.process(tmp_path, route="/healthz", **variables) as (url, _):
        sent = [
            {},
            {"x-api-key": "wrong-secret"},
            {"x-api-key": "first-secret"},
            {"authorization": "Bearer first-secret"},
            {"authorization": "Bearer other-secret"},
        ]
        replies = [httpx.get(f"{url}/v1/capabilities?k=first-secret", headers=h) for h in sent]
        assert [reply.status_code for reply in replies] == [401, 401, 200, 429, 200]
        assert int(replies[3].headers["retry-after"]) > 50
        last = replies[-1].headers["x-request-id"]
        servers.until(lambda: last in (tmp_path / "log").read_text())
    log = (tmp_path / "log").read_text()
    assert "secret" not in log
    assert [line["key"] for line in map(json.loads, log.splitlines()) if "key" in line][-1] == 2


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"origin": "https://elsewhere.example"}, 403),
        ({"origin": "null"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"sec-fetch-site": "cross-site"}, 403),
        ({"host": "rebound.example", "origin": "http://rebound.example"}, 403),
        ({"host": "localhost:9", "origin": "http://localhost:9"}, 200),
    ],
)
def test_other_sites_pages_are_refused(server, headers, status):
    assert httpx.post(f"{server}/v1/price", json=b.request(), headers=headers).status_code == status


def test_listening_beyond_loopback_takes_keys_or_a_flag():
    with pytest.raises(volkern.RequestError, match="--allow-no-keys"):
        Settings.read(host="0.0.0.0")
    assert Settings.read(host="0.0.0.0", allow_no_keys=True).host == "0.0.0.0"
    with pytest.raises(volkern.RequestError, match="VOLKERN_PORT"):
        Settings.read(port=-1)
