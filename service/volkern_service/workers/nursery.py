"""The process from which workers are forked, so that each starts warm, in milliseconds.

It never opens a GPU, since a CUDA context does not survive a fork. Its one argument is a socket, on
which each message holds a new worker's two sockets and is answered with the worker's process id.
"""

import contextlib
import gc
import importlib
import os
import select
import signal
import socket
import sys
import traceback
from collections.abc import Iterator

import psutil

from volkern_service import logs


def _become_worker(orders: int, control: int) -> None:
    from volkern_service.workers.serving import serve

    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        serve(socket.socket(fileno=orders), socket.socket(fileno=control))
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)


@contextlib.contextmanager
def _ending_with(server: socket.socket) -> Iterator[None]:
    """Ends this process if the server goes, while it is too busy to read from it."""
    hang_up = select.poll()
    hang_up.register(server, select.POLLHUP)
    signal.signal(signal.SIGALRM, lambda *_: hang_up.poll(0) and os._exit(0))
    signal.setitimer(signal.ITIMER_REAL, 0.5, 0.5)
    yield
    signal.setitimer(signal.ITIMER_REAL, 0)


def main(server: socket.socket, *modules: str) -> None:
    # A terminal or a supervisor signals the whole group. The server drains, and then ends us all.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that ended workers leave no zombies
    gc.set_threshold(200_000)
    logs.log_as_json()
    for module in modules:
        importlib.import_module(module)
    from volkern_service.workers.serving import warm_up

    with _ending_with(server):
        warm_up()
    gc.freeze()  # a collection would otherwise copy every shared page
    with contextlib.suppress(ConnectionError):
        while sockets := socket.recv_fds(server, 1, 2)[1]:
            if not (pid := os.fork()):
                server.close()
                _become_worker(*sockets)
            for descriptor in sockets:
                os.close(descriptor)
            server.sendall(pid.to_bytes(4))
    for worker in psutil.Process().children():  # one that is stuck cannot see that the server left
        with contextlib.suppress(psutil.Error):
            worker.kill()


if __name__ == "__main__":
    main(socket.socket(fileno=int(sys.argv[1])), *sys.argv[2:])
