"""The job store: old formats, and a store that is full, locked or damaged."""

import contextlib
import json
import shutil
import sqlite3
import subprocess
import time
from unittest import mock

import pytest

import volkern
from tests import builders as b
from tests import servers
from tests.servers import events, submit, until
from volkern_client import Client
from volkern_service import spool
from volkern_service.jobs.store import Store

PATHS = {"model": b.STANDARD, "market": b.market(), "times": [1.0], "paths": 20_000}


@contextlib.contextmanager
def database(folder):
    with contextlib.closing(sqlite3.connect(folder / "jobs.sqlite3")) as db, db:
        yield db


def restore(db, version):
    db.executescript((servers.ROOT / f"tests/service/jobs_format_{version}.sql").read_text())


@pytest.mark.parametrize("version", [1, 2])
def test_a_store_of_each_format_opens_whole(tmp_path, version):
    large = {"values": list(range(500_000))}  # in one row, as format 1 kept every outcome
    with database(tmp_path) as db:
        restore(db, version)
        db.execute(
            "INSERT INTO jobs (id, owner, digest, kind, status, created, expires) "
            "VALUES ('large', '', '', 'price', 'done', 0, 1e11)"
        )
        db.execute(
            "INSERT INTO bodies VALUES ('large', 'outcome', ?)", [json.dumps(large).encode()]
        )
    with servers.thread(tmp_path) as http:
        client = Client(str(http.base_url))
        assert client.wait("queued").price == b.price()
        assert (client.job("ended").result, client.job("large").result) == ({"kept": True}, large)
        assert "died 5 times" in until(lambda: client.job("fatal").problem).detail


def test_a_store_in_use_or_from_a_newer_release_is_refused(tmp_path):
    with (
        contextlib.closing(Store(tmp_path, 2**30)),
        pytest.raises(volkern.RequestError, match="in use"),
    ):
        Store(tmp_path, 2**30)
    with database(tmp_path) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(volkern.RequestError, match="newer volkern"):
        Store(tmp_path, 2**30)


def test_a_full_disk_refuses_new_jobs_and_loses_no_accepted_one(tmp_path):
    with servers.thread(tmp_path, max_data_bytes=2**16, max_spool_bytes=2**22) as http:
        refused = submit(http, {"requests": [b.request()] * 1000}, "batch")
        assert (refused.status_code, "disk is full" in refused.text) == (507, True)
        accepted = submit(http, PATHS, "simulate")
        result = events(http, accepted)[-1]["result"]
        assert http.get("/readyz").is_success

        events(http, submit(http, PATHS | {"paths": 200_000}, "simulate"))  # past half the spool
        assert "wait for room" in http.get("/readyz").text
        held_back = submit(http, b.request())
        assert held_back.json()["status"] == "queued"
    with servers.thread(tmp_path) as http:
        assert events(http, accepted)[-1]["result"] == result
        assert events(http, held_back)[-1]["status"] == "done"
    assert len(result["spot"]) == 20_000


def test_a_lock_means_try_again_and_the_jobs_outlive_it(tmp_path):
    with servers.thread(tmp_path, job_slots=1) as http:
        jobs = [submit(http, b.request() | {"mishap": "slow"}), submit(http, b.request())]
        with database(tmp_path) as db:
            db.execute("BEGIN EXCLUSIVE")
            refused = submit(http, b.request())
            assert (refused.status_code, refused.headers["retry-after"]) == (503, "2")
            assert "holds a lock" in http.get("/readyz").text
            assert events(http, jobs[0])[-1]["status"] == "done"
            assert http.post("/v1/price", json=b.request()).is_success
        assert events(http, jobs[1])[-1]["status"] == "done"
        until(lambda: http.get("/readyz").is_success, 10)
    with database(tmp_path) as db:
        assert db.execute("SELECT status FROM jobs").fetchall() == [("done",)] * 2


def test_damage_is_named_and_its_way_out_works(tmp_path):
    with database(tmp_path) as db:
        restore(db, 1)
        query = "SELECT rootpage FROM sqlite_schema WHERE name = 'sqlite_autoindex_bodies_1'"
        [page] = db.execute(query).fetchone()
    with (store := tmp_path / "jobs.sqlite3").open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)
    with servers.thread(tmp_path) as http:
        reply = http.get("/v1/jobs/ended")
        assert (reply.status_code, http.get("/readyz").status_code) == (503, 503)
        assert http.post("/v1/price", json=b.request()).is_success
    advice = reply.json()["detail"]
    assert f"age {page}" in advice

    if not shutil.which("sqlite3"):
        pytest.skip("the way out needs the sqlite3 command")
    for file in tmp_path.glob("jobs.sqlite3*"):
        file.rename(tmp_path / file.name.replace(store.name, "MOVED"))
    subprocess.run(advice.split("`")[1], shell=True, cwd=tmp_path, check=True)
    with servers.thread(tmp_path) as http:
        assert http.get("/v1/jobs/ended").json()["result"] == {"kept": True}
        assert Client(str(http.base_url)).wait("queued").price == b.price()


@pytest.mark.parametrize(("version", "role"), [(1, "outcome"), (2, "outcome 000001")])
def test_what_a_rescue_could_not_save_is_said_to_be_lost(tmp_path, version, role):
    with database(tmp_path) as db:
        restore(db, version)
        db.execute("DELETE FROM bodies WHERE id = 'queued' OR role = ?", [role])
    with servers.thread(tmp_path) as http:
        assert "was lost" in http.get("/v1/jobs/ended").json()["detail"]
        assert "was lost" in until(lambda: http.get("/v1/jobs/queued").json()["problem"])["detail"]


def test_a_result_that_the_disk_cannot_spool_waits_and_lets_others_pass(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_MEMORY_BYTES", 0)
    with servers.thread(tmp_path, job_slots=1) as http:
        with mock.patch("os.pwrite", side_effect=OSError) as full:
            large = submit(http, PATHS, "simulate")
            until(lambda: full.called)
            assert events(http, submit(http, b.request()))[-1]["status"] == "done"
        assert len(events(http, large)[-1]["result"]["spot"]) == PATHS["paths"]


def test_a_job_that_is_being_stored_outlasts_its_deadline(tmp_path, monkeypatch):
    add = Store.add
    monkeypatch.setattr(Store, "add", lambda *given: time.sleep(1.5) or add(*given))
    with servers.thread(tmp_path) as http:
        http.post("/v1/price", json=b.request())
        assert submit(http, b.request(), **{"request-timeout": "1.2"}).status_code == 202
