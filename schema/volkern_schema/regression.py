"""How an exercise rule is fitted on paths. A regression or a basis is given by name, or as an
object with options."""

from typing import Annotated, Literal

from pydantic import Field

from volkern_schema.base import BY_NAME, OBJECT, TEXT, Input


class LeastSquares(Input):
    """Regression by least squares, through the normal equations."""

    type: Literal["least_squares"]


class StochasticApproximation(Input):
    """Regression one path at a time: path k moves the coefficients by gain / k^power of its own
    miss."""

    type: Literal["stochastic_approximation"]
    gain: float = Field(
        2.0,
        gt=0,
        le=1000,
        description="The size of the first step, in units of 1 / the mean square of the basis.",
    )
    power: float = Field(0.3, ge=0, le=1)
    averaging: bool = Field(
        True, description="Whether to use the mean of the coefficients, and not the last."
    )


RegressionOptions = Annotated[LeastSquares | StochasticApproximation, Field(discriminator="type")]
Regression = Annotated[
    Annotated[Literal["least_squares", "stochastic_approximation"], TEXT]
    | Annotated[RegressionOptions, OBJECT],
    BY_NAME,
]


class AutoBasis(Input):
    """The default basis: ridge functions where the engine picks everything, and otherwise
    `polynomial`."""

    type: Literal["auto"]


class PolynomialBasis(Input):
    """Products of polynomials in the states, up to a total degree."""

    type: Literal["polynomial"]
    degree: int | None = Field(
        None,
        ge=1,
        le=12,
        description="The highest total degree. Left out, it is lower for more states.",
    )


class LaguerreBasis(Input):
    """Every product of weighted Laguerre functions, one for each state."""

    type: Literal["laguerre"]
    functions: int = Field(4, ge=1, le=12, description="The number of functions of each state.")


class SplineBasis(Input):
    """Cubic splines in the spot, each times a parabola in the other states."""

    type: Literal["spline"]
    knots: int = Field(3, ge=0, le=30)


class LaggedBasis(Input):
    """The `polynomial` basis, with the spots of earlier dates among the states."""

    type: Literal["lagged"]
    degree: int = Field(3, ge=1, le=8)
    lags: int = Field(2, ge=1, le=5)
    variance: bool = Field(False, description="Whether the rule also sees the variance.")


BasisOptions = Annotated[
    AutoBasis | PolynomialBasis | LaguerreBasis | SplineBasis | LaggedBasis,
    Field(discriminator="type"),
]
Basis = Annotated[
    Annotated[Literal["auto", "polynomial", "laguerre", "spline", "lagged"], TEXT]
    | Annotated[BasisOptions, OBJECT],
    BY_NAME,
]
