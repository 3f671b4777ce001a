"""Models. Variance follows dv = kappa (theta - v) dt + sigma sqrt(v) dW."""

from typing import Annotated, Literal

from pydantic import Field

from volkern_schema.base import MAX_ASSETS, Input, Money, Time

MAX_SLICES, MAX_KNOTS = 2000, 500


class BlackScholes(Input):
    """Constant volatility."""

    type: Literal["black_scholes"] = "black_scholes"
    vol: float = Field(ge=0, le=5, description="Volatility a year: 0.2 is 20%.")


class Asset(Input):
    """The variance of one asset among several."""

    v0: float = Field(ge=0, le=25, description="Today's variance: 0.04 is a volatility of 20%.")
    kappa: float = Field(ge=0, le=1000, description="Speed of mean reversion, per year.")
    theta: float = Field(ge=0, le=25, description="Long-run variance.")
    sigma: float = Field(ge=0, le=25, description="Volatility of variance.")


class Factor(Asset):
    """A variance, and its correlation with the spot."""

    rho: float = Field(ge=-1, le=1, description="Correlation of spot and variance.")


class _Jumps(Factor):
    jump_intensity: float = Field(ge=0, le=250, description="Expected jumps a year.")
    jump_mean: float = Field(ge=-5, le=2, description="Mean of the normal jump in log spot.")
    jump_std: float = Field(ge=0, le=2, description="Standard deviation of the jump in log spot.")


class Heston(Factor):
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


class DoubleHeston(Input):
    """Two independent variance factors, whose sum is the spot's variance."""

    type: Literal["double_heston"] = "double_heston"
    factors: list[Factor] = Field(min_length=2, max_length=2)


class MultiHeston(Input):
    """Several assets, each with its own variance."""

    type: Literal["multi_heston"] = "multi_heston"
    assets: list[Asset] = Field(min_length=2, max_length=MAX_ASSETS)
    correlation: list[
        Annotated[list[Annotated[float, Field(ge=-1, le=1)]], Field(max_length=2 * MAX_ASSETS)]
    ] = Field(
        max_length=2 * MAX_ASSETS,
        description="The correlation matrix of all the spots, then all the variances.",
    )


class Commodity(Input):
    """A seasonal, mean-reverting price with spikes: log spot = log level + a season + X + Y. X is
    driven by two variances, and Y by spikes."""

    type: Literal["commodity"] = "commodity"
    level: Money = Field(description="The price that the spot reverts to, out of season.")
    mean_reversion: float = Field(
        ge=0, le=500, description="Speed at which the diffusion X reverts to 0, per year."
    )
    factors: list[Factor] = Field(min_length=2, max_length=2)
    seasonal_amplitude: float = Field(
        0.0,
        ge=0,
        le=3,
        description="Amplitude in log spot: the season is this times sin(2 pi (t + "
        "seasonal_phase)).",
    )
    seasonal_phase: float = Field(
        0.0, ge=-1, le=1, description="Today's place in the season, in years."
    )
    spike_intensity: float = Field(ge=0, le=250, description="Expected spikes a year.")
    spike_reversion: float = Field(
        ge=0, le=1000, description="Speed at which the spikes Y decay, per year."
    )
    up_probability: float = Field(ge=0, le=1, description="Probability that a spike is upward.")
    up_mean: float = Field(ge=0, le=0.9, description="Mean size of an upward spike, in log spot.")
    down_mean: float = Field(
        ge=0, le=2, description="Mean size of a downward spike, in log spot, as a positive number."
    )


class Slice(Input):
    """A function of the spot over a span of time. It is linear between its points, and flat beyond
    them."""

    time: Time = Field(description="It holds from the slice before up to this. The last goes on.")
    log_moneyness: list[Annotated[float, Field(ge=-50, le=50)]] = Field(
        min_length=1,
        max_length=MAX_KNOTS,
        description="Rising values of log(spot / today's forward for that moment).",
    )
    values: list[Annotated[float, Field(ge=1e-4, le=100)]] = Field(
        min_length=1, max_length=MAX_KNOTS
    )


_ANCHOR = Field(
    None,
    description="The spot from which the slices' forward starts, so that they stay where they are. "
    "Left out, they move with today's spot. That sets delta.",
)


class LocalVol(Input):
    """A volatility that depends on the time and the spot."""

    type: Literal["local_vol"] = "local_vol"
    slices: list[Slice] = Field(
        min_length=1, max_length=MAX_SLICES, description="The local volatility: 0.2 is 20%."
    )
    anchor: Money | None = _ANCHOR


class Slv(Factor):
    """Heston with a leverage function. The spot's volatility is leverage times sqrt(v)."""

    type: Literal["slv"] = "slv"
    leverage: list[Slice] = Field(min_length=1, max_length=MAX_SLICES)
    anchor: Money | None = _ANCHOR


class MultiAsset(Input):
    """Several assets, each under its own model. Each variance is driven by its own rho times its
    own spot's noise, and otherwise by independent noise."""

    type: Literal["multi_asset"] = "multi_asset"
    assets: list[Annotated[BlackScholes | Heston | LocalVol | Slv, Field(discriminator="type")]] = (
        Field(min_length=2, max_length=MAX_ASSETS)
    )
    correlation: list[
        Annotated[list[Annotated[float, Field(ge=-1, le=1)]], Field(max_length=MAX_ASSETS)]
    ] = Field(max_length=MAX_ASSETS, description="The correlation matrix of the spots.")


Model = Annotated[
    BlackScholes
    | Heston
    | Bates
    | Svcj
    | DoubleHeston
    | MultiHeston
    | Commodity
    | LocalVol
    | Slv
    | MultiAsset,
    Field(discriminator="type"),
]
