"""The host's half of a scheme."""

from typing import Protocol

from volkern.devices.device import Floats
from volkern.models.variance import VarianceFactor


class Scheme(Protocol):
    order: int
    """Its weak order."""
    probe: int
    """How many times finer the run is that measures its bias."""

    def kernel(self, factor: VarianceFactor, lowest_dimension: float) -> tuple[str, Floats]:
        """Its name and its table. Runs that share draws should share a kernel, and the lowest
        d among them is given for that."""

    def constants(self, factor: VarianceFactor, step: float, parts: int) -> tuple[float, ...]:
        """The kernel's Step, field by field."""

    def martingale_exists(self, factor: VarianceFactor, step: float) -> bool:
        """Long steps with positive rho give the spot no finite mean to correct."""
