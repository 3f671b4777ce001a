"""A chain as it was read: one entry for each call and each put."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volkern.market.market import Dividend
from volkern.messages import Notice

QUOTE = np.dtype(
    [("line", int), ("side", int)]
    + [
        (name, float)
        for name in ("years", "strike", "bid", "ask", "vol", "forward", "rate", "dividend_yield")
    ]
)
"""The record of one quote. `side` is 1 for a call, -1 for a put, and 0 for a bare vol. A lone price
is both bid and ask. What is not known is NaN."""


@dataclass
class Chain:
    quotes: NDArray[Any]
    spot: float | None = None
    today: date | None = None
    spreads: bool = False
    """Whether bids and asks were given."""
    american: bool | None = None
    in_underlying: bool | None = None
    """Whether prices are in units of the underlying."""
    dividends: tuple[Dividend, ...] = ()
    dropped: Counter[str] = field(default_factory=Counter)
    inferred: list[Notice] = field(default_factory=list)

    @property
    def pays_cash(self) -> bool:
        return any(dividend.cash for dividend in self.dividends)

    @property
    def has_premiums(self) -> bool:
        """Whether its prices are above those of Europeans on their forwards alone."""
        return bool(self.american or self.pays_cash)

    def infer(self, code: str, message: str) -> None:
        self.inferred.append(Notice(code=code, message=message))

    def drop(self, reason: str, where: NDArray[np.bool_]) -> None:
        self.dropped += Counter({reason: int(where.sum())})
        self.quotes = self.quotes[~where]
