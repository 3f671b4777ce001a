import json
import re

import httpx
import pytest

import volkern
from tests import builders as b
from tests import servers

CHAIN = servers.ROOT / "examples/chain.csv"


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
            assert reply.is_success
            assert '"problem":{' not in reply.text
            if reply.status_code == 202:
                assert servers.events(http, reply)[-1]["status"] == "done"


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


def test_every_answer_has_a_request_id_and_is_counted(http):
    assert http.get("/healthz", headers={"x-request-id": "mine"}).headers["x-request-id"] == "mine"
    assert len(http.get("/healthz", headers={"x-request-id": "a b"}).headers["x-request-id"]) == 16
    names = "volkern_paths_total", 'volkern_refusals_total{status="422"}'
    names += ('volkern_queue_seconds_count{lane="medium"}',)
    before = [servers.metric(http, name) for name in names]
    http.post("/v1/price", json=b.request(method=b.paths(paths=100_000, steps=200)))
    http.post("/v1/price", json={})
    assert [servers.metric(http, n) - x for n, x in zip(names, before, strict=True)] == [1e5, 1, 1]


@pytest.mark.parametrize(
    "text", ['{"a": 1, "a": 2}', '{"a": ":", "b": {"c": 1, "c": 1}}', '{"a": 1, "a": "\\u003a"}']
)
def test_a_repeated_key_is_refused(http, text):
    assert "twice" in http.post("/v1/price", content=text).json()["detail"]


def test_a_vendors_json_is_a_chain_and_takes_options(http):
    smile = [
        {"id": name, "strike": 1000 * strike, "iv": 0.3 - strike / 1000}
        for name in (7, 8)
        for strike in range(90, 115, 5)
    ]
    options = {"spot": 100, "expiry": 0.5, "strike_scale": 0.001, "underlying": 7, "starts": 1}
    options |= {"columns": '{"underlying": "id"}', "fixed": '{"kappa": 2, "theta": 0.04}'}
    fit = http.post("/v1/calibrate", json={"result": smile}, params=options).json()
    assert [quote["strike"] for quote in fit["residuals"]] == [90, 95, 100, 105, 110]
    assert fit["quotes"]["dropped"] == {"other_underlying": 5}


def test_a_chain_comes_as_a_file_a_form_or_json(http):
    raw, expected = (
        CHAIN.read_bytes(),
        volkern.calibrate(CHAIN, fixed={"kappa": 2}, rate=0.04).model,
    )
    options = {"fixed": '{"kappa": 2}', "rate": "0.04"}
    replies = (
        http.post("/v1/calibrate", content=raw, params=options),
        http.post("/v1/calibrate", files={"file": ("<b>.csv", raw)}, data=options),
        http.post("/v1/calibrate", json={"file": {"text": raw.decode()}}, params=options),
    )
    assert [reply.json()["model"] for reply in replies] == [expected] * 3
    assert "Did you mean" in http.post("/v1/calibrate?spto=1", content=raw).text
    assert http.post("/v1/calibrate", json=str(CHAIN)).status_code == 422  # never read as a path
