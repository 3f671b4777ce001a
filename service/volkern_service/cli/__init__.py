"""The command line. Each command imports only what it needs, so that it starts quickly."""

from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand, TyperGroup

import volkern_schema as schema
from volkern_service.cli import columns, fitting, operating, paths, pricing, remote, risk, scripts


def _bare_flags(parameters: list[Any]) -> list[Any]:
    """Typer's help would show `<bool>` after each flag, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_flags(super().get_params(ctx))


app = typer.Typer(
    cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
for command in (
    pricing.price,
    pricing.batch,
    columns.chain,
    columns.implied_vol,
    pricing.scenarios,
    risk.risk,
    scripts.template,
    fitting.calibrate,
    paths.simulate,
    paths.compare,
    operating.serve,
    remote.submit,
    remote.job,
    operating.doctor,
    operating.bench,
):
    app.command(cls=_Command)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(schema.__version__)
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Option prices under stochastic volatility, each with an error that holds."""
