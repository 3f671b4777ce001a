"""Prometheus metrics, and logs with one JSON object a line."""

import logging
import sys
from datetime import UTC, datetime

import orjson
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from volkern.executors.watch import Watch

_SECONDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000)


class Metrics:
    def __init__(self) -> None:
        registry = self.registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.requests = Counter(
            "volkern_requests",
            "Requests that were answered.",
            ["route", "status"],
            registry=registry,
        )
        self.refusals = Counter(
            "volkern_refusals",
            "Requests refused with 4xx, 503 or 507.",
            ["status"],
            registry=registry,
        )
        self.jobs = Counter("volkern_jobs", "Jobs that ended.", ["status"], registry=registry)
        self.paths = Counter("volkern_paths", "Paths behind the answers.", registry=registry)
        self.waiting = Gauge(
            "volkern_waiting", "Requests or jobs in a queue.", ["lane"], registry=registry
        )
        self.running = Gauge(
            "volkern_running", "Requests or jobs being computed.", ["lane"], registry=registry
        )
        self.ready = Gauge("volkern_ready", "1 if /readyz says yes.", registry=registry)
        self._queue, self._compute = (
            Histogram(
                f"volkern_{name}_seconds", text, ["lane"], buckets=_SECONDS, registry=registry
            )
            for name, text in (("queue", "Time spent waiting."), ("compute", "Time computing."))
        )

    def computed(self, lane: str, waited: float, seconds: float, watch: Watch) -> None:
        self._queue.labels(lane).observe(waited)
        self._compute.labels(lane).observe(seconds)
        if watch.paths:
            self.paths.inc(watch.paths)


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "message": record.getMessage().encode(errors="replace").decode(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["trace"] = self.formatException(record.exc_info).encode(errors="replace").decode()
        return orjson.dumps(line).decode()


def log_as_json() -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLines())
    logging.basicConfig(handlers=[handler], force=True)
    for name in ("volkern", "uvicorn"):
        logging.getLogger(name).setLevel(logging.INFO)
