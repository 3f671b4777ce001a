"""Pricing methods. Sizes given here override the tolerances."""

from typing import Annotated, Literal

from pydantic import Field

from volkern_schema.base import WHOLE, Input
from volkern_schema.regression import Basis, Regression
from volkern_schema.schemes import Resampling, Scheme

Sampler = Literal["auto", "philox", "sobol", "faure", "panel"]


class Auto(Input):
    """The fastest method that is right for the request."""

    type: Literal["auto"] = "auto"


class Fourier(Input):
    """Quadrature of the characteristic function."""

    type: Literal["fourier"] = "fourier"


class MonteCarlo(Input):
    """Simulated paths."""

    type: Literal["monte_carlo"] = "monte_carlo"
    scheme: Scheme = Field("auto", description="`auto` is `ou`, which is exact in the variance.")
    paths: Annotated[int, Field(ge=64, le=4_000_000_000), WHOLE] | None = None
    steps: Annotated[int, Field(ge=1, le=100_000), WHOLE] | None = Field(
        None, description="In total. The contract's times are on the grid."
    )
    estimate_bias: bool | None = Field(
        None, description="True by default, and false by default where `steps` is given."
    )
    sampler: Sampler = Field(
        "auto", description="`auto` is `sobol`, unless `paths` is given or reduction is off."
    )
    variance_reduction: bool = Field(True, description="False turns all of it off.")
    resampling: Resampling = Field("none", description="For the paths of `ou_weighted`.")
    regression: Regression = Field("least_squares", description="For early exercise.")
    basis: Basis = Field("auto", description="For early exercise.")


class ConditionalPde(Input):
    """FFT solves in log spot, joined across variances by transfer matrices or by regression."""

    type: Literal["conditional_pde"] = "conditional_pde"
    variant: Literal["auto", "transfer", "regression"] = Field(
        "auto", description="`auto` is `transfer` for every model that has it."
    )
    grid: Annotated[int, Field(ge=16, le=16_384, multiple_of=4), WHOLE] | None = Field(
        None, description="Points in each log spot. For `transfer`, at least 96."
    )
    paths: Annotated[int, Field(ge=256, le=10_000_000), WHOLE] | None = Field(
        None, description="Of the variance. This and the rest are for `regression`."
    )
    estimator: Literal["low", "direct"] | None = Field(None, description="Default: `low`.")
    degree: int | None = Field(None, ge=1, le=8, description="Of the basis in the variances.")
    levels: int | None = Field(
        None, ge=1, le=3, description="Grids, each with half the points and 8 times the paths."
    )
    clusters: Annotated[int, Field(ge=64), WHOLE] | None = Field(
        None, description="In the fit, solve for this many groups of like paths."
    )


Method = Annotated[Auto | Fourier | MonteCarlo | ConditionalPde, Field(discriminator="type")]
