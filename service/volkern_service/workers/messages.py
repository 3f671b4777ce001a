"""What the server and a worker say to each other. A frame is a pickled message, then raw bytes.

The server sends a `Setup`, which `Hello` or `Ended` answers. After that it sends one order at a
time, and every order's last reply is `Ended`.
"""

import pickle
import struct
from typing import Any, NamedTuple

SIZES = struct.Struct("<IQ")
"""The start of a frame: the sizes of its message and of its bytes."""
ORDER_NUMBER = struct.Struct("<Q")
"""What the server writes on a worker's control socket to stop an order. Orders count from 1."""
PART_BYTES = 2**18
QUICK_WORK = 2e7


class Setup(NamedTuple):
    backend: str
    threads: int | None
    scheduler: str | None = None
    tls: tuple[str, str, str] | None = None
    niceness: int = 0
    reports_progress: bool = False
    loads_kernels: bool = False
    """Whether it loads every kernel now, and not when each is first needed."""
    connects: bool = False
    """Whether it reaches the scheduler now, and not when it is first needed."""


class Hello(NamedTuple):
    backend: str
    threads: int
    on_gpu: bool


class Upload(NamedTuple):
    """What came beside the body of a calibration request."""

    content_type: str
    query: list[tuple[str, str]]


class Compute(NamedTuple):
    """An order to answer the body, unless it is more than `most_work`."""

    kind: str
    request_id: str
    most_work: float = float("inf")
    upload: Upload | None = None


class Stream(NamedTuple):
    """An order to write paths. The first `skipped` bytes were sent by an earlier try."""

    format: str
    request_id: str
    most_work: float = float("inf")
    skipped: int = 0


class WeighJob(NamedTuple):
    """An order to validate and weigh a job, whose kind is then the answer."""

    request_id: str
    most_work: float


class RunJob(NamedTuple):
    request_id: str


class CheckKernels(NamedTuple):
    """An order to run one of that many shares of the self-check."""

    share: int
    shares: int
    request_id: str = "self-check"


class CheckCluster(NamedTuple):
    """An order whose answer is the name of the cluster's back end."""

    request_id: str = "cluster check"


class Describe(NamedTuple):
    """An order for the engine's capabilities."""

    request_id: str = "capabilities"


Order = Compute | Stream | WeighJob | RunJob | CheckKernels | CheckCluster | Describe


class Weighed(NamedTuple):
    """The estimated cost of an order. If it is past `most_work`, the order ends with no answer."""

    work: float
    memory: float


class Progress(NamedTuple):
    share: float
    estimate: dict[str, Any] | None


class Part(NamedTuple):
    """Comes with the next bytes of an answer."""

    warnings: str = ""
    """The codes of a stream's warnings so far."""


class Ended(NamedTuple):
    """Comes with the last bytes of an answer."""

    paths: int = 0
    problem: str | None = None
    """The problem document, if the order failed."""
    unfit: bool = False
    """Whether the fault may lie in the worker or its device, which must then not be used again."""


Reply = Hello | Weighed | Progress | Part | Ended


def head(message: Setup | Order | Reply, size: int) -> bytes:
    """A frame, up to the `size` raw bytes that end it."""
    pickled = pickle.dumps(message)
    return SIZES.pack(len(pickled), size) + pickled
