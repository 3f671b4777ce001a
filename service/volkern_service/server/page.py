"""The web page: static files, and Plotly's script from its wheel."""

import importlib.util
import json
from pathlib import Path
from typing import Any

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from volkern_service import templates

_FOLDER = Path(__file__).parents[1] / "page"
# Plotly writes styles inline. Nothing may load from another site, and no other site may frame it.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


def add(app: FastAPI) -> None:
    @app.get("/", include_in_schema=False)
    async def home() -> FileResponse:
        return FileResponse(_FOLDER / "index.html", headers={"content-security-policy": _POLICY})

    @app.get("/page/plotly.min.js", include_in_schema=False)
    async def plotly() -> FileResponse:
        spec = importlib.util.find_spec("plotly")
        assert spec
        return FileResponse(Path(spec.origin or "").parent / "package_data/plotly.min.js")

    @app.get("/page/templates.json", include_in_schema=False)
    async def all_templates() -> dict[str, Any]:
        return {name: json.loads(templates.text(name)) for name in templates.names()}

    app.mount("/page", StaticFiles(directory=_FOLDER))
