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
    """Pricing by quadrature of the characteristic function."""

    type: Literal["fourier"] = "fourier"


class IntegralEquation(Input):
    """Pricing of Black-Scholes Americans by the integral equation of their exercise boundary."""

    type: Literal["integral_equation"] = "integral_equation"


class MonteCarlo(Input):
    """Pricing on simulated paths."""

    type: Literal["monte_carlo"] = "monte_carlo"
    scheme: Scheme = Field(
        "auto",
        description="The scheme that steps the paths. `auto` is `ou`, which is exact in the "
        "variance, or `qe` for several assets.",
    )
    paths: Annotated[int, Field(ge=64, le=4_000_000_000), WHOLE] | None = None
    steps: Annotated[int, Field(ge=1, le=100_000), WHOLE] | None = Field(
        None, description="The number of time steps in total. The contract's times are on the grid."
    )
    estimate_bias: bool | None = Field(
        None,
        description="Whether to measure the bias. True by default, but false where `steps` is "
        "given.",
    )
    sampler: Sampler = Field(
        "auto",
        description="The source of the draws. `auto` is `sobol`, unless `paths` is given or "
        "variance reduction is off.",
    )
    variance_reduction: bool = Field(
        True, description="Whether to reduce variance. False turns all of it off."
    )
    resampling: Resampling = Field(
        "none", description="How the weighted paths of `ou_weighted` are resampled."
    )
    regression: Regression = Field(
        "least_squares", description="How the rule for early exercise is fitted."
    )
    basis: Basis = Field(
        "auto", description="The functions on which the rule for early exercise is fitted."
    )


class ConditionalPde(Input):
    """FFT solves in log spot, joined across variances by transfer matrices or by regression."""

    type: Literal["conditional_pde"] = "conditional_pde"
    variant: Literal["auto", "transfer", "regression"] = Field(
        "auto",
        description="How the solves are joined. `auto` is `transfer` for every model that has it.",
    )
    grid: Annotated[int, Field(ge=16, le=16_384, multiple_of=4), WHOLE] | None = Field(
        None, description="The number of points in each log spot. For `transfer`, at least 96."
    )
    paths: Annotated[int, Field(ge=256, le=10_000_000), WHOLE] | None = Field(
        None, description="The number of variance paths, for `regression`."
    )
    estimator: Literal["low", "direct"] | None = Field(
        None,
        description="For `regression`: `low` (the default) follows the fitted rule on fresh "
        "paths, and `direct` reads the fit.",
    )
    degree: int | None = Field(
        None, ge=1, le=8, description="The degree of the basis in the variances, for `regression`."
    )
    levels: int | None = Field(
        None,
        ge=1,
        le=3,
        description="The number of grids, for `regression`. Each has half the points and 8 times "
        "the paths of the one before.",
    )
    clusters: Annotated[int, Field(ge=64), WHOLE] | None = Field(
        None,
        description="The number of groups of like paths to solve for in the fit, for `regression`.",
    )


class FiniteDifference(Input):
    """Pricing by finite differences, under Black-Scholes and Heston."""

    type: Literal["finite_difference"] = "finite_difference"


Method = Annotated[
    Auto | Fourier | IntegralEquation | MonteCarlo | ConditionalPde | FiniteDifference,
    Field(discriminator="type"),
]
