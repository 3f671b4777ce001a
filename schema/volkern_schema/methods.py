"""Pricing methods. Sizes given here override the tolerances."""

from typing import Annotated, Literal

from pydantic import Field

from volkern_schema.base import WHOLE, Input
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


class ConditionalPde(Input):
    """Batched FFT solves in log spot, joined across variance nodes by transfer matrices."""

    type: Literal["conditional_pde"] = "conditional_pde"
    variant: Literal["transfer"] = "transfer"
    grid: Annotated[int, Field(ge=96, le=16_384, multiple_of=4), WHOLE] | None = Field(
        None, description="Points in log spot."
    )


Method = Annotated[Auto | Fourier | MonteCarlo | ConditionalPde, Field(discriminator="type")]
