"""The engine's settings, from arguments or the environment."""

import os

from volkern_schema import BackendError


def backend(given: str | None) -> str:
    return given or os.environ.get("VOLKERN_BACKEND") or "auto"


def threads(given: int | None) -> int:
    """The number of threads, by default that of the cores that this process may use."""
    text = str(given) if given is not None else os.environ.get("VOLKERN_THREADS")
    if not text:
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
        return len(cores) if cores else os.cpu_count() or 1
    if not (text.isascii() and text.isdigit() and 1 <= int(text) <= 1024):
        raise BackendError(
            f"VOLKERN_THREADS should be a whole number from 1 to 1024, not {text!r}."
        )
    return int(text)
