import json
import signal

import httpx
import pytest
from typer.testing import CliRunner

import volkern
from tests import builders as b
from tests import servers
from tests.servers import events, submit
from volkern_client import Client, JobCancelled
from volkern_service.cli import app
from volkern_service.jobs.store import Store


def asian(paths, seed=0):
    return b.request(b.asian(), method=b.paths(paths=paths, steps=60), seed=seed)


ENDLESS = asian(2 * 10**9)


def test_events_show_progress_and_an_estimate(tmp_path):
    with servers.thread(tmp_path) as http:
        *earlier, last = events(http, submit(http, asian(2_000_000)))
    shares = [event["progress"] for event in (*earlier, last)]
    assert (shares, shares[-1]) == (sorted(shares), 1)
    estimates = [event["estimate"] for event in earlier if event["estimate"]]
    assert len(estimates) > 1
    for each in estimates:
        assert abs(each["value"] - last["result"]["price"]["value"]) < 5 * each["stderr"] < 0.1


@pytest.mark.slow
def test_after_a_kill_or_a_drain_every_job_ends_with_the_same_bits(tmp_path):
    requests, port = [asian(600_000, seed) for seed in range(3)], servers.free_port()
    with Client(f"http://127.0.0.1:{port}") as client:
        with servers.process(tmp_path, port=port) as (_, running):
            jobs = [client.submit("price", request) for request in requests]
            endless = client.submit("price", ENDLESS)
            servers.until(lambda: client.job(jobs[0]).progress > 0)
            running.kill()
        with servers.process(tmp_path, port=port, VOLKERN_DRAIN_SECONDS="2") as (url, running):
            found = [client.wait(job).price for job in jobs]
            with httpx.stream("GET", f"{url}/v1/jobs/{endless.id}/events") as stream:
                running.send_signal(signal.SIGTERM)
                stream.read()
            running.wait(30)
    assert found == [volkern.price(request).price for request in requests]
    assert [(row.id, row.attempts) for row in Store(tmp_path, 2**30).queued()] == [(endless.id, 0)]


def test_cancelling_frees_the_slot_and_the_queue_is_bounded(tmp_path):
    with servers.thread(tmp_path, job_slots=1, job_queue_depth=1) as http:
        client = Client(str(http.base_url))
        first = client.submit("price", ENDLESS)
        servers.until(lambda: client.job(first).status == "running")
        second = client.submit("price", b.request())
        full = submit(http, b.request())
        assert (full.status_code, full.headers["retry-after"]) == (429, "10")
        assert client.cancel(first).status == "cancelled"
        assert client.wait(second, timeout=30).price == b.price()
        assert client.cancel(second).status == "done"
        with pytest.raises(JobCancelled):
            client.wait(first)


def test_a_key_sees_only_its_own_jobs(tmp_path):
    with servers.thread(tmp_path, api_keys=["one", "two"]) as http:
        mine, other = ({"x-api-key": key, "idempotency-key": "same"} for key in ("one", "two"))
        first, again, theirs = (submit(http, ENDLESS, **h) for h in (mine, mine, other))
        assert first.json()["id"] == again.json()["id"] != theirs.json()["id"]
        assert submit(http, b.request(), **mine).status_code == 409
        where = first.headers["location"]
        for method, path in (("GET", where), ("DELETE", where), ("GET", f"{where}/events")):
            assert http.request(method, path, headers=other).status_code == 404
        assert http.get(where, headers=mine).json()["status"] in ("queued", "running")


def test_a_faulty_job_is_refused_at_once_and_an_old_one_expires(tmp_path):
    with servers.thread(tmp_path, job_seconds=1) as http:
        refused = submit(http, b.request(model=b.heston(rho=2))).json()
        assert refused["errors"][0]["field"] == "request.model.rho"
        reply = submit(http, b.request())
        assert events(http, reply)[-1]["status"] == "done"
        servers.until(lambda: http.get(reply.headers["location"]).status_code == 404)


def test_the_command_line_submits_and_waits(server):
    def run(*arguments):
        return CliRunner().invoke(app, [*arguments, "--url", server], input=json.dumps(b.request()))

    job = run("submit", "-", "--no-wait").stdout.strip()
    assert json.loads(run("job", job, "--json").stdout)["price"] == b.price().model_dump()
    assert (run("submit", "-").exit_code, run("job", "../x").exit_code) == (0, 2)
