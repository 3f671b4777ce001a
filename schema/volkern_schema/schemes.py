"""Simulation schemes and resampling. Each is given by name, or as an object with options."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from volkern_schema.base import BY_NAME, OBJECT, TEXT, Input
from volkern_schema.parsing import names_in

Fix = Literal["full_truncation", "partial_truncation", "absorption", "reflection", "higham_mao"]
Rule = Literal["trapezoid", "simpson", "simpson_3_8"]
Omega = Annotated[
    float,
    Field(
        ge=0,
        le=1,
        description="The weight of the arithmetic mean of the variance at a step's two ends. "
        "Their geometric mean has the rest.",
    ),
]


class PlainScheme(Input):
    """A scheme with no options."""

    type: Literal[
        "auto",
        "ou",
        "ijk",
        "zhu",
        "tg",
        "qe",
        "broadie_kaya",
        "inverse_gaussian",
        "gamma_approximation",
    ]


class EulerScheme(Input):
    """Euler's or Milstein's step."""

    type: Literal["euler", "milstein"]
    fix: Fix = Field("full_truncation", description="What is done with a negative variance.")


class _OuSum(Input):
    rule: Rule = Field(
        "trapezoid", description="The quadrature rule for the integrals over a step."
    )
    substeps: int = Field(
        6, ge=1, le=60, description="The number of the rule's intervals in each step."
    )


class OuExplicitScheme(_OuSum):
    """A sum of d squared OU processes, for a whole d = 4 kappa theta / sigma^2."""

    type: Literal["ou_explicit"]


class OuWeightedScheme(_OuSum):
    """A sum of squared OU processes for the whole number nearest d = 4 kappa theta / sigma^2, with
    likelihood weights."""

    type: Literal["ou_weighted"]
    stopping_level: float = Field(
        1e-5, ge=1e-12, le=1, description="The variance at which a path's weight is frozen."
    )
    insist: bool = Field(
        False, description="Whether to run it even where it is known to be badly biased."
    )


class DriftInterpolationScheme(Input):
    """Exact variance, with the trapezoid rule for its integral."""

    type: Literal["drift_interpolation"]
    substeps: int = Field(
        1,
        ge=1,
        le=4000,
        description="The number of trapezoids in each step. Above 1, this is Nickleach's integral "
        "approximation.",
    )


class SmithScheme(Input):
    """Broadie and Kaya's scheme, with one mean in place of both ends of the variance."""

    type: Literal["smith"]
    omega: Omega = 0.5


class GammaExpansionScheme(Input):
    """The integrated variance as a series of gamma variables."""

    type: Literal["gamma_expansion"]
    terms: int = Field(5, ge=0, le=200)


class _Chain(Input):
    burn_in: int = Field(
        2,
        ge=0,
        le=200,
        description="The number of links of the Markov chain before the one that is kept.",
    )
    cache_size: int = Field(
        10, ge=2, le=40, description="The number of variances at which densities are cached."
    )


class McmcScheme(_Chain):
    """The integrated variance by Metropolis and Hastings, on a cached density."""

    type: Literal["mcmc"]


class McmcSmithScheme(_Chain):
    """The `mcmc` scheme on Smith's density, which has one mean in place of both ends of the
    variance."""

    type: Literal["mcmc_smith"]
    omega: Omega = 0.5


SchemeOptions = Annotated[
    PlainScheme
    | EulerScheme
    | OuExplicitScheme
    | OuWeightedScheme
    | DriftInterpolationScheme
    | SmithScheme
    | GammaExpansionScheme
    | McmcScheme
    | McmcSmithScheme,
    Field(discriminator="type"),
]
if TYPE_CHECKING:
    SchemeName = str
else:
    SchemeName = Literal[names_in(SchemeOptions)]
Scheme = Annotated[Annotated[SchemeName, TEXT] | Annotated[SchemeOptions, OBJECT], BY_NAME]

ResamplingName = Literal["none", "bootstrap", "residual", "combined", "dynamic", "effective"]


class NoResampling(Input):
    """No resampling: paths keep their weights."""

    type: Literal["none"]


class _Populations(Input):
    population: int = Field(
        4096, ge=16, le=65_536, description="The most paths that are resampled among themselves."
    )


class Bootstrap(_Populations):
    """Every path is drawn again at every step, in proportion to its weight."""

    type: Literal["bootstrap"]


class FixedBranching(_Populations):
    """A path branches or dies when its weight is `threshold` times above or below the mean."""

    type: Literal["residual", "combined"]
    threshold: float = Field(1.05, ge=1, le=100)


class DynamicBranching(_Populations):
    """Branching at a threshold of exp(scale * deviation^power), for the standard deviation of the
    log weights."""

    type: Literal["dynamic"]
    scale: float = Field(1.0, gt=0, le=100)
    power: float = Field(1.0, gt=0, le=10)


class EffectiveBranching(_Populations):
    """Branching at a threshold that moves between two values with the effective share of the
    paths."""

    type: Literal["effective"]
    effective: float = Field(
        1.05, gt=0, le=100, description="The threshold when all weights are equal."
    )
    ineffective: float = Field(
        2.0, gt=0, le=100, description="The threshold when one path has all the weight."
    )


ResamplingOptions = Annotated[
    NoResampling | Bootstrap | FixedBranching | DynamicBranching | EffectiveBranching,
    Field(discriminator="type"),
]
Resampling = Annotated[
    Annotated[ResamplingName, TEXT] | Annotated[ResamplingOptions, OBJECT], BY_NAME
]
