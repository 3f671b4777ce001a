"""The `volkern` command."""

import errno
import gc
import io
import os
import sys

_CANNOT_WRITE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EPIPE)


def main() -> None:
    # Imports and large batches make many objects and few cycles, so collecting often is waste.
    gc.set_threshold(200_000)
    if sys.stdout is None:  # it was closed
        sys.stdout = io.TextIOWrapper(io.FileIO(os.devnull, "w"))
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' ids may be in any script
        ascii_only = sys.stdout.encoding.lower() in ("ascii", "ansi_x3.4-1968")
        sys.stdout.reconfigure(encoding="utf-8" if ascii_only else None, errors="backslashreplace")
    from volkern_service.cli import app

    try:
        try:
            app(prog_name="volkern")
        finally:
            gc.freeze()  # spares the last collection
            sys.stdout.flush()
    except OSError as error:
        if error.errno not in _CANNOT_WRITE or error.filename:
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try again as it exits
        if error.errno == errno.EPIPE:  # the reader has seen enough
            sys.exit(1)
        print(f"The output cannot be written: {error.strerror}.", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
