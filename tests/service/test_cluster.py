"""A real scheduler and worker processes, on loopback, with mutual TLS."""

import contextlib
import threading
from unittest import mock

import httpx
import pytest
from distributed import Security

import volkern
from tests import builders as b
from tests import servers
from tests.risk import books
from volkern.api import tasks
from volkern.executors.cluster import Cluster
from volkern_client import Client, ServerError


def without_times(answer):
    return [each.model_dump(exclude={"seconds"}) for each in answer.results]


@pytest.mark.slow
def test_workers_change_nothing_but_the_time(tmp_path):
    made, cert, key = Security.temporary(), tmp_path / "cert.pem", tmp_path / "key.pem"
    cert.write_text(made.tls_ca_file)
    key.write_text(made.tls_client_key)
    tls = "--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key
    book = [
        b.request(b.american(expiry=0.5), greeks=["vega"], boundary=True),
        b.request(b.asian(), b.BATES),
        b.request(b.vanilla(exercise=3), method="monte_carlo", tolerance=0.2),
        b.request(),
    ]
    long = b.request(b.asian(), method=b.paths(paths=4_000_000, steps=60))
    with contextlib.ExitStack() as stack:
        address = stack.enter_context(servers.scheduler(*tls, protocol="tls"))
        url, _ = stack.enter_context(
            servers.process(tmp_path, "--scheduler", address, *tls, route="/healthz")
        )
        client = stack.enter_context(Client(url, retries=0))
        with pytest.raises(ServerError, match="no workers"):
            client.price(long)
        workers = [stack.enter_context(servers.worker(address, *tls)) for _ in range(2)]
        servers.until(lambda: httpx.get(f"{url}/readyz").is_success)
        assert without_times(client.price_batch(book)) == without_times(volkern.price_batch(book))
        risks = books.book(b.asian(), b.american(), greeks=["delta"], buckets=["yield"])
        assert client.risk(risks).buckets == volkern.risk(risks).buckets
        job = client.submit("price", long)
        assert servers.until(lambda: client.job(job).progress) < 1
        workers[0].kill()
        assert client.wait(job).price == volkern.price(long).price
        workers[1].kill()
        servers.until(lambda: httpx.get(f"{url}/readyz").status_code == 503)


def test_the_cluster_outlives_a_scheduler_that_was_away_until_dask_gave_up():
    def is_ready():
        with contextlib.suppress(volkern.BackendError):
            cluster.check()
            return True

    port, request = servers.free_port(), b.request(b.asian())
    with servers.scheduler(port=port) as address:
        cluster = Cluster(address, "cpu", verify=hash)
    with (
        contextlib.closing(cluster),
        mock.patch("volkern.executors.cluster._RECONNECT_SECONDS", 0.2),
    ):
        threads = threading.active_count()
        for _ in range(4):
            with pytest.raises(volkern.BackendError, match="scheduler"):
                cluster.check()
        assert cluster._link._client.status == "closed"
        assert threading.active_count() < threads + 3
        with servers.scheduler(port=port), servers.worker(address):
            servers.until(is_ready)
            assert tasks.price(request).run(cluster).price == b.ENGINE.price(request).price
