"""Measures a scheme's bias against the default scheme.

Halving the step does not show a cut series, a short chain, a cache, a stopping level, or a fix
that converges to the wrong limit. The gap to an answer whose own error is known shows them all.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from volkern.methods.monte_carlo.errors import FINENESS, Part
from volkern.methods.monte_carlo.options import PathOptions
from volkern.methods.monte_carlo.run_set import Shared
from volkern.methods.monte_carlo.tally import Tally
from volkern.methods.terms import Growth, Size
from volkern.methods.valuation import Valuation

_REFERENCE = "reference "  # before the names of its sizes


def _renamed(named: Mapping[str, Any]) -> dict[str, Any]:
    return {_REFERENCE + name: value for name, value in named.items()}


def _split(growth: Growth) -> tuple[Growth, Growth]:
    """The growth of the chosen scheme's sizes, and of the reference's."""
    chosen = {name: f for name, f in growth.items() if not name.startswith(_REFERENCE)}
    return chosen, {n.removeprefix(_REFERENCE): f for n, f in growth.items() if n not in chosen}


class ComparedTally(Tally):
    def __init__(
        self, valuation: Valuation, output: int, shared: Shared, price: Tally | None = None
    ) -> None:
        super().__init__(valuation, output, shared, price)
        options = PathOptions.default(valuation.base.model)
        default = replace(valuation, options=options, seed=valuation.seed ^ 1 << 63)
        self._reference = Tally(default, output, shared, price and price.parts[-1])

    @property
    def parts(self) -> list[Tally]:
        return [self, self._reference]

    def _errors(self, *, foreseen: bool) -> list[Part]:
        noise, *_ = super()._errors(foreseen=foreseen)
        reference = [
            Part(part.error, _renamed(part.orders))
            for part in self._reference._errors(foreseen=foreseen)
        ]
        # As much of the gap as two standard errors could explain shrinks as they do.
        gap = abs(self.value - self._reference.value)
        own = min(gap, 2 * self.stderr)
        theirs = min(gap - own, 2 * self._reference.stderr)
        # The gap holds this scheme's noise already, so with the reference's error it bounds the
        # miss. Three standard errors count only as far as they are more than that.
        of_reference = theirs + self._reference.error
        noisy = max(own, 3 * self.stderr - of_reference)
        widening = of_reference / (self._reference.error or 1)
        return [
            Part(noise.error * noisy / (3 * self.stderr or 1), noise.orders),
            *(Part(widening * part.error, part.orders) for part in reference),
            Part(gap - own - theirs, {FINENESS: self.valuation.options.scheme.order}),
        ]

    def sizes(self) -> Mapping[str, Size]:
        return {**super().sizes(), **_renamed(self._reference.sizes())}

    def work(self, growth: Growth) -> float:
        chosen, reference = _split(growth)
        return super().work(chosen) + self._reference.work(reference) + self._reference.discarded

    def grow(self, growth: Growth) -> None:
        chosen, reference = _split(growth)
        if chosen or not reference:
            super().grow(chosen)
        self._reference.grow(reference)

    def details(self) -> dict[str, Any]:
        reference = self._reference
        shown = {"gap": self.value - reference.value, "error": reference.error}
        scheme = reference.valuation.options.scheme.name
        return super().details() | {"reference": {"scheme": scheme, **shown}}
