"""Servers on loopback, for tests and benchmarks."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path
from unittest import mock

import httpx

ROOT = Path(__file__).parents[1]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, seconds=90):
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < end, "waited too long"
        time.sleep(0.03)
    return found


def answers(url):
    with contextlib.suppress(httpx.TransportError):
        return httpx.get(url, trust_env=False).is_success


def metric(http, name):
    lines = (line.rpartition(" ") for line in http.get("/metrics").text.splitlines())
    return sum(float(value) for key, _, value in lines if key == name)


def submit(http, request, kind="price", **headers):
    return http.post("/v1/jobs", json={"kind": kind, "request": request}, headers=headers)


def events(http, reply):
    """Follows the job of a reply to its end."""
    text = http.get(f"{reply.headers['location']}/events").text
    return [json.loads(event.removeprefix("data: ")) for event in text.split("\n\n")[:-1]]


@contextlib.contextmanager
def unread(url, path, request=None):
    """A connection that has sent a request, and reads only if the caller does."""
    body, verb = (json.dumps(request), "POST") if request else ("", "GET")
    head = f"{verb} {path} HTTP/1.1\r\nhost: 127.0.0.1\r\ncontent-length: {len(body)}"
    with socket.socket() as connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**16)
        connection.settimeout(60)
        connection.connect(("127.0.0.1", httpx.URL(url).port))
        connection.sendall(f"{head}\r\n\r\n{body}".encode())
        yield connection


@contextlib.contextmanager
def child(module, *arguments, log=os.devnull, **variables):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    with Path(log).open("a") as out:
        started = subprocess.Popen(command, stdout=out, stderr=out, env=os.environ | variables)
    try:
        yield started
    finally:
        started.kill()
        started.wait()


@contextlib.contextmanager
def process(folder, *flags, port=None, route="/readyz", **variables):
    """`volkern serve`, with its log in `folder`."""
    port = port or free_port()
    url, flags = f"http://127.0.0.1:{port}", ("--port", port, "--data-dir", folder, *flags)
    with child("volkern_service", "serve", *flags, log=folder / "log", **variables) as started:
        until(lambda: started.poll() is not None or answers(url + route))
        assert started.poll() is None, (folder / "log").read_text()
        yield url, started


@contextlib.contextmanager
def thread(folder, **settings):
    """A client of a server in this process. Its workers are those of `tests/nursery.py`."""
    from volkern_service.server import Server
    from volkern_service.settings import Settings
    from volkern_service.workers import handles

    settings = {"threads": 1, "drain_seconds": 0, "port": free_port()} | settings
    settings, url = Settings(data_dir=folder, **settings), f"http://127.0.0.1:{settings['port']}"
    command = sys.executable, "-m", "tests.nursery", str(folder)
    with (
        mock.patch.object(handles, "NURSERY", command),
        contextlib.closing(handles.Nursery(settings)) as nursery,
    ):
        server = Server(settings, nursery)
        (running := threading.Thread(target=server.run)).start()
        try:
            until(lambda: server.started or not running.is_alive())
            with httpx.Client(base_url=url, timeout=60, trust_env=False) as http:
                yield http
        finally:
            server.should_exit = True
            running.join()


_LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@contextlib.contextmanager
def scheduler(*flags, protocol="tcp", port=None):
    port = port or free_port()
    with child("dask", "scheduler", *_LOOPBACK, "--port", port, "--protocol", protocol, *flags):
        yield f"{protocol}://127.0.0.1:{port}"


def worker(address, *flags):
    return child("dask", "worker", address, *_LOOPBACK, "--nthreads", 1, "--no-nanny", *flags)
