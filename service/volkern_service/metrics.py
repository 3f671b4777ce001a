"""Prometheus metrics."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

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
        self.replaced = Counter(
            "volkern_workers_replaced", "Workers that were replaced.", ["lane"], registry=registry
        )
        self.worker_memory = Gauge(
            "volkern_worker_memory_bytes",
            "The resident memory of a lane's workers, which counts shared pages in each.",
            ["lane"],
            registry=registry,
        )
        self.spooled = Gauge(
            "volkern_spooled_bytes", "Answers that wait for their readers.", registry=registry
        )
        self.ready = Gauge("volkern_ready", "1 if /readyz says yes.", registry=registry)
        self._queue, self._compute = (
            Histogram(
                f"volkern_{name}_seconds", text, ["lane"], buckets=_SECONDS, registry=registry
            )
            for name, text in (("queue", "Time spent waiting."), ("compute", "Time computing."))
        )

    def computed(self, lane: str, waited: float, seconds: float, paths: int) -> None:
        self._queue.labels(lane).observe(waited)
        self._compute.labels(lane).observe(seconds)
        if paths:
            self.paths.inc(paths)
