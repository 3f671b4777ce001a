"""What can be chosen for a simulation."""

from dataclasses import dataclass
from typing import Self

from volkern.models.model import Model
from volkern.paths.schemes import default_scheme
from volkern.paths.schemes.scheme import Scheme
from volkern.paths.source import Sampling
from volkern.regression.bases import Basis, Polynomial
from volkern.regression.fitting import Fitting, LeastSquares


@dataclass(frozen=True)
class PathOptions:
    scheme: Scheme
    sampling: Sampling = Sampling("sobol")  # noqa: RUF009 (it is immutable)
    paths: int | None = None
    steps: int | None = None
    """The paths and the steps are each chosen to meet the tolerance where they are None."""
    measures_bias: bool = True
    variance_reduction: bool = True
    basis: Basis = Polynomial(None)  # noqa: RUF009
    fitting: Fitting = LeastSquares()  # noqa: RUF009
    """The basis and the fitting make an exercise rule."""

    @classmethod
    def default(cls, model: Model) -> Self:
        return cls(default_scheme(model.drivers))
