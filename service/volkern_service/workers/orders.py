"""How a worker carries out each order."""

from typing import Protocol

from volkern.api import tasks
from volkern.api.capabilities import capabilities
from volkern.methods.method import Cost
from volkern_schema.jobs import JobRequest
from volkern_schema.parsing import parse
from volkern_schema.problems import inside
from volkern_service import selfcheck
from volkern_service.path_files import FORMATS
from volkern_service.workers import kinds, messages, uploads
from volkern_service.workers.executors import Executors
from volkern_service.workers.messages import Compute, Order, Part, Reply, Stream, Weighed, WeighJob


class Replies(Protocol):
    def send(self, reply: Reply) -> None: ...

    def send_parts(self, part: Part, data: bytes) -> None: ...


def carry_out(order: Order, body: bytes, executors: Executors, replies: Replies) -> bytes:
    """Returns the answer, apart from what was sent of it on the way."""
    try:
        match order:
            case Compute():
                return _compute(order, body, executors, replies)
            case Stream():
                return _stream(order, body, executors, replies)
            case WeighJob():
                return _weigh_job(order, body, executors, replies)
            case messages.RunJob():
                job = kinds.loads(body)
                task = kinds.task(job["kind"], job["request"], executors.local)
                return task.run(executors.widest())
            case messages.CheckKernels(share, shares):
                selfcheck.verify(executors.device, slice(share, None, shares))
                return b""
            case messages.CheckCluster():
                return executors.widest().device.name.encode()
            case messages.Describe():
                described = capabilities(executors.device.name)
                described.limits.update(kinds.LIMITS)
                return described.model_dump_json().encode()
    except tasks.TooMuchWork as refused:
        replies.send(Weighed(*refused.cost))
        return b""


def _is_quick(cost: Cost) -> bool:
    """Quick work is not worth a word to the server, or a trip to a cluster."""
    return cost.work <= messages.QUICK_WORK


def _compute(order: Compute, body: bytes, executors: Executors, replies: Replies) -> bytes:
    data = uploads.calibration(body, order.upload) if order.upload else kinds.loads(body)
    task = kinds.task(order.kind, data, executors.local, order.most_work)
    if _is_quick(cost := task.cost()):
        return task.run(executors.local)
    replies.send(Weighed(*cost))
    return task.run(executors.widest())


def _stream(order: Stream, body: bytes, executors: Executors, replies: Replies) -> bytes:
    stream = tasks.simulate(kinds.loads(body), executors.local, most_work=order.most_work)
    if not _is_quick(cost := stream.cost()):
        replies.send(Weighed(*cost))
    skipped = order.skipped
    for data in FORMATS[order.format].write(stream):
        codes = " ".join(notice.code for notice in stream.warnings)
        replies.send_parts(Part(codes), data[skipped:])
        skipped = max(skipped - len(data), 0)
    return b""


def _weigh_job(order: WeighJob, body: bytes, executors: Executors, replies: Replies) -> bytes:
    job = parse(JobRequest, kinds.loads(body))
    with inside("request"):
        cost = kinds.task(job.kind, job.request, executors.local, order.most_work).cost()
    replies.send(Weighed(*cost))
    return job.kind.encode()
