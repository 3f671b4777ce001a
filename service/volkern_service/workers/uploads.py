"""A calibration request as it comes by HTTP: JSON, a vendor's file as it is, or a form."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

import volkern_schema as schema
from volkern_io.chains import calibrate_request
from volkern_schema.parsing import printable
from volkern_schema.problems import refusal
from volkern_service.workers import kinds
from volkern_service.workers.messages import Upload


async def _form(body: bytes, content_type: str) -> tuple[bytes, list[tuple[str, Any]]]:
    """A form's file, and its other fields."""
    from starlette.datastructures import Headers, UploadFile
    from starlette.formparsers import MultiPartException, MultiPartParser

    async def whole() -> AsyncIterator[bytes]:
        yield body

    headers = Headers({"content-type": content_type})
    try:
        form = await MultiPartParser(headers, whole(), max_files=1).parse()  # type: ignore[arg-type]
    except (MultiPartException, ValueError, LookupError):
        raise refusal("body", "is not a form with one file.", 400) from None
    if not isinstance(file := form.get("file"), UploadFile):
        raise refusal("file", "is required, as a file of the form.")
    content = await file.read()
    await form.close()
    return content, [(name, value) for name, value in form.multi_items() if value is not file]


def _options(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for name, text in pairs:
        if name in options:
            raise refusal(printable(name), "is given twice. Keep one.")
        try:
            options[name] = kinds.loads(text.encode())
        except schema.RequestError:
            options[name] = text
    return options


def calibration(body: bytes, upload: Upload) -> Any:
    fields: list[tuple[str, Any]] = []
    if upload.content_type.startswith("multipart/form-data"):
        body, fields = asyncio.run(_form(body, upload.content_type))
    options = _options([*upload.query, *fields])
    given = kinds.loads(body) if body.lstrip()[:1] == b"{" else body
    for name in options.keys() & (given if isinstance(given, dict) else {"file"}):
        raise refusal(printable(name), "is given twice. Keep one.")
    return calibrate_request(given, options)
