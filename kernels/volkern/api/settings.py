"""The engine's settings, from arguments, the environment, or what `volkern bench` saved."""

import json
import os
from pathlib import Path

from volkern.devices.device import Device
from volkern_schema import BackendError


def backend(given: str | None) -> str:
    return given or os.environ.get("VOLKERN_BACKEND") or "auto"


def threads(given: int | None) -> int:
    """By default, the cores that this process may use."""
    text = str(given) if given is not None else os.environ.get("VOLKERN_THREADS")
    if not text:
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
        return len(cores) if cores else os.cpu_count() or 1
    if not (text.isascii() and text.isdigit() and 1 <= int(text) <= 1024):
        raise BackendError(
            f"VOLKERN_THREADS should be a whole number from 1 to 1024, not {text!r}."
        )
    return int(text)


def bench_file() -> Path:
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "volkern/bench.json"


def gpu_from(asked: str, device: Device) -> float:
    """The work from which `auto` uses its GPU, as `volkern bench` last found it."""
    if (asked, device.name) != ("auto", "cuda") or not bench_file().exists():
        return 0
    try:
        return float(json.loads(bench_file().read_bytes())["gpu_from_work"])
    except (OSError, ValueError, LookupError, TypeError):
        raise BackendError(f"{bench_file()} cannot be read. Run `volkern bench` again.") from None
