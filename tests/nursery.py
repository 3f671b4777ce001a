"""A nursery whose workers skip the self-check, and have mishaps when a request asks for them.

A request asks with `"mishap": NAME`. Each time, the worker first adds its process id to the file
NAME in the server's folder. A job has its mishap as it runs, and not as it is weighed. The back end
cuda is the stand-in. The nursery warms up for as long as there is a file named cold.
"""

import ctypes
import os
import signal
import socket
import sys
import time
from pathlib import Path

import volkern
from tests.devices import stand_in
from volkern.devices import open_device
from volkern_service import selfcheck
from volkern_service.workers import kinds, nursery, serving
from volkern_service.workers.executors import Executors


def hang(times):
    """Sleeps with the GIL held, so that nothing in the process can stop it."""
    ctypes.PyDLL(None).sleep(600)


def slow(times):
    time.sleep(1)


def balloon(times):
    held = []
    for _ in range(100):
        held.append(b"x" * 10**7)
        time.sleep(0.002)


def crash(times):
    os.kill(os.getpid(), signal.SIGKILL)


def crash_once(times):
    if times == 1:
        crash(times)


def break_device(times):
    raise RuntimeError("An illegal memory access was encountered.")


def lose_context_once(times):
    """From now on, every call to this process's GPU fails."""

    def fail(*arguments):
        raise RuntimeError("cudaErrorIllegalAddress")

    if times == 1:
        sys.modules["cupy"].cuda.Device.synchronize = type(open_device("cuda")).run = fail


def pids(folder, mishap):
    file = folder / mishap
    return [int(pid) for pid in file.read_text().split()] if file.exists() else []


def main(folder, server):
    def verify(device, share):
        if pids(folder, "break_device"):
            raise volkern.BackendError("It fell off the bus.")

    def warm_up():
        while (folder / "cold").exists():
            time.sleep(0.05)

    def task(kind, data, *arguments):
        weighs_a_job = sys._getframe(1).f_code.co_name == "_weigh_job"
        if (mishap := data.pop("mishap", None)) and not weighs_a_job:
            with (folder / mishap).open("a") as file:
                print(os.getpid(), file=file)
            globals()[mishap](len(pids(folder, mishap)))
        return real(kind, data, *arguments)

    def executors(setup):
        if setup.backend == "cuda":
            sys.modules.update(stand_in.modules())
        return Executors(setup)

    serving.Executors = executors
    real, kinds.task, selfcheck.verify, selfcheck.warm_up = kinds.task, task, verify, warm_up
    nursery.main(server)


if __name__ == "__main__":
    main(Path(sys.argv[1]), socket.socket(fileno=int(sys.argv[2])))
