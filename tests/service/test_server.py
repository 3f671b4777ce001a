import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from fastapi.testclient import TestClient

import volkern
from tests import builders as b
from volkern_service import server as server_module
from volkern_service.selfcheck import Finding


@pytest.fixture
def http(server):
    with httpx.Client(base_url=server, timeout=120, trust_env=False) as client:
        yield client


def test_it_answers_as_the_library_does(http):
    body = b.request(b.american(), greeks=["delta"], boundary=True)
    found, expected = (
        http.post("/v1/price", json=body).json(),
        volkern.price(body).model_dump(mode="json"),
    )
    assert found | {"seconds": 0} == expected | {"seconds": 0}


def test_every_example_in_the_openapi_document_runs(http):
    document = http.get("/openapi.json").json()
    named = set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(document)))
    assert named <= set(document["components"]["schemas"])
    posts = {path: item["post"] for path, item in document["paths"].items() if "post" in item}
    assert len(posts) >= 4
    for path, post in posts.items():
        for example in post["requestBody"]["content"]["application/json"]["examples"].values():
            reply = http.post(path, json=example["value"])
            assert (reply.status_code, "problem" in reply.text) == (200, False)


@pytest.mark.parametrize(
    ("content", "status", "field"),
    [
        ('{"model": ', 400, "body"),
        (json.dumps(b.request(model=b.heston(v0=float("nan")))), 422, "model.v0"),
        (json.dumps(b.request(method=b.paths(paths=10**12))), 422, "method.paths"),
        (json.dumps(b.request() | {"a\nb": 1}), 422, "a\\nb"),
    ],
)
def test_bad_input_is_a_problem_document(http, content, status, field):
    reply = http.post("/v1/price", content=content)
    assert (reply.status_code, reply.headers["content-type"]) == (
        status,
        "application/problem+json",
    )
    assert reply.json()["errors"][0]["field"] == field


def test_the_other_routes(http):
    assert http.get("/healthz").json() == {"status": "ok"}
    assert "heston" in http.get("/v1/capabilities").json()["greeks"]
    assert not re.search(r'(src|href)="(https?:)?//', http.get("/", follow_redirects=True).text)
    assert [http.get(path).json()["status"] for path in ("/v1/price", "/nowhere")] == [405, 404]


def test_computing_does_not_block_other_requests(monkeypatch):
    started, release, engine = threading.Event(), threading.Event(), volkern.Engine("cpu")
    with TestClient(server_module.create_app(engine)) as client, ThreadPoolExecutor(1) as pool:

        def held(body):
            started.set()
            assert release.wait(30)
            return b.ENGINE.price(body)

        monkeypatch.setattr(engine, "price", held)
        slow = pool.submit(client.post, "/v1/price", json=b.request())
        assert started.wait(30)
        assert client.get("/healthz").status_code == 200
        assert not slow.done()
        release.set()
        assert slow.result().status_code == 200


def test_a_failed_self_check_means_not_ready(monkeypatch):
    monkeypatch.setattr(server_module, "self_check", lambda engine: [Finding("ou", False, "wrong")])
    with TestClient(server_module.create_app(b.ENGINE)) as client:
        assert client.get("/healthz").status_code == 200
        assert (
            client.get("/readyz").status_code
            == client.post("/v1/price", json={}).status_code
            == 503
        )


def test_a_huge_body_is_refused(monkeypatch):
    monkeypatch.setattr(server_module, "MAX_BODY_BYTES", 100)
    with TestClient(server_module.create_app(b.ENGINE)) as client:
        assert client.post("/v1/price", json=b.request()).status_code == 413
