"""The `volkern` command."""

import gc
import io
import sys


def main() -> None:
    # Imports and large batches make many objects and few cycles, so collecting often is waste.
    gc.set_threshold(200_000)
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' ids may be in any script
        ascii_only = sys.stdout.encoding.lower() in ("ascii", "ansi_x3.4-1968")
        sys.stdout.reconfigure(encoding="utf-8" if ascii_only else None, errors="backslashreplace")
    from volkern_service.cli import app

    try:
        app(prog_name="volkern")
    finally:
        gc.freeze()  # spares the last collection


if __name__ == "__main__":
    main()
