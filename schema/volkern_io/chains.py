"""Turns an option chain, in any form that a caller may give it, into a calibration request."""

import base64
import difflib
import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from volkern_schema.calibration import MAX_FILE_BYTES, CalibrateRequest
from volkern_schema.parsing import plain, printable
from volkern_schema.problems import refusal

Chain = CalibrateRequest | Mapping[str, Any] | str | PathLike[str] | bytes


def calibrate_request(chain: Chain, options: Mapping[str, Any]) -> dict[str, Any]:
    """The body of a calibration request, from a request, a file's path or a file's bytes.

    A path is opened, so it must come from the caller's own code, and never from the wire.
    """
    if isinstance(chain, str | PathLike):
        try:
            with Path(chain).open("rb") as file:
                chain = file.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            raise refusal(
                printable(str(chain), 200), f"cannot be read: {error.strerror}."
            ) from None
    if isinstance(chain, bytes):
        if len(chain) > MAX_FILE_BYTES:
            raise refusal(
                "file", f"is over {MAX_FILE_BYTES >> 20} MiB. Keep one date's quotes.", 413
            )
        return {"file": {"base64": base64.b64encode(chain).decode()}, **options}
    given = plain(chain) if isinstance(chain, CalibrateRequest) else chain
    if not isinstance(given, Mapping):
        raise refusal("body", "should be a JSON object.")
    if _is_vendors(given):
        return {"file": {"text": json.dumps(plain(given), default=str)}, **options}
    return {**given, **options}


def _is_vendors(given: Mapping[str, Any]) -> bool:
    """Whether an object is a vendor's JSON. A request, even a misspelt one, keeps its lists and
    objects under the names of fields."""
    return not given.keys() & {"file", "quotes"} and any(
        isinstance(value, dict | list)
        and not difflib.get_close_matches(str(key)[:100], CalibrateRequest.model_fields, cutoff=0.8)
        for key, value in given.items()
    )
