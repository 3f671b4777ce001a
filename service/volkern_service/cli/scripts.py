"""The command template."""

from typing import Annotated

from typer import Argument

from volkern_service import templates
from volkern_service.cli.common import reporting


def template(
    name: Annotated[str | None, Argument(help="Left out, the names are listed.")] = None,
) -> None:
    """Print a price request for a common term sheet, as a script to start from."""
    with reporting():
        print(templates.text(name).rstrip() if name else "\n".join(templates.names()))
