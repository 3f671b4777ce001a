"""Models. Variance follows dv = kappa (theta - v) dt + sigma sqrt(v) dW."""

from typing import Annotated, Literal

from pydantic import Field

from volkern_schema.base import Input


class BlackScholes(Input):
    """Constant volatility."""

    type: Literal["black_scholes"] = "black_scholes"
    vol: float = Field(ge=0, le=5, description="Volatility a year: 0.2 is 20%.")


class _Variance(Input):
    v0: float = Field(ge=0, le=25, description="Today's variance: 0.04 is a volatility of 20%.")
    kappa: float = Field(ge=0, le=1000, description="Speed of mean reversion, per year.")
    theta: float = Field(ge=0, le=25, description="Long-run variance.")
    sigma: float = Field(ge=0, le=25, description="Volatility of variance.")
    rho: float = Field(ge=-1, le=1, description="Correlation of spot and variance.")


class _Jumps(_Variance):
    jump_intensity: float = Field(ge=0, le=250, description="Expected jumps a year.")
    jump_mean: float = Field(ge=-5, le=2, description="Mean of the normal jump in log spot.")
    jump_std: float = Field(ge=0, le=2, description="Standard deviation of that jump.")


class Heston(_Variance):
    """Square-root stochastic variance. The Feller condition is not required."""

    type: Literal["heston"] = "heston"


class Bates(_Jumps):
    """Heston with lognormal jumps in spot."""

    type: Literal["bates"] = "bates"


class Svcj(_Jumps):
    """Bates with a jump in variance at the same moment as each jump in spot."""

    type: Literal["svcj"] = "svcj"
    variance_jump_mean: float = Field(
        ge=0, le=5, description="Mean of the exponential jump in variance."
    )
    jump_correlation: float = Field(
        ge=-50,
        le=50,
        description="The log jump's mean is jump_mean + jump_correlation * the variance jump.",
    )


Model = Annotated[BlackScholes | Heston | Bates | Svcj, Field(discriminator="type")]
