"""All that the front door knows of one kind of built-in contract."""

from collections.abc import Callable
from typing import Any, NamedTuple

from volkern.api.clock import Timeline
from volkern.market.market import Market
from volkern.payoff.contracts.contract import Contract

CALL: dict[str, Any] = {"right": "call", "strike": 100}
"""The fields that most specimens start from."""


class ContractKind(NamedTuple):
    resolve: Callable[[Any, Timeline, Market], Contract]
    """Gives the engine's contract for a request's: dates become times, and terms are checked."""
    specimens: tuple[dict[str, Any], ...]
    """The fields of a contract for each of its rows in the support table, which finds the methods
    by trying them. They expire in a year, on spots of 100."""
    case: Callable[[Any], str] = lambda contract: "any"
    """Names the row of one of the engine's contracts that has no early exercise."""
    exercisable: bool = False
    """Whether `resolve` reads the field `exercise`. If not, early exercise is refused."""
    on_several_assets: bool = False
    template: str | None = None
    """The script that stands for it on several assets."""
