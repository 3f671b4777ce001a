"""From the method of a request to one of the engine's, with its options."""

import functools
from typing import Any

import volkern_schema as schema
from volkern.methods import (
    conditional_pde,
    finite_difference,
    fourier,
    integral_equation,
    monte_carlo,
)
from volkern.methods.conditional_pde import regression as pde_regression
from volkern.methods.conditional_pde.options import RegressionOptions, TransferOptions
from volkern.methods.method import Method
from volkern.methods.monte_carlo import exercise
from volkern.methods.monte_carlo.options import PathOptions
from volkern.methods.valuation import Scenario
from volkern.models.model import Drivers, as_affine
from volkern.paths.resampling import RESAMPLINGS, Resampling
from volkern.paths.schemes import SCHEMES, default_scheme
from volkern.paths.schemes.scheme import Scheme
from volkern.paths.source import Sampling
from volkern.regression.bases import BASES, Polynomial
from volkern.regression.chain import is_option
from volkern.regression.fitting import FITTINGS
from volkern_schema import regression, schemes
from volkern_schema.parsing import with_options
from volkern_schema.problems import refusal

ALL_FORMS = (
    integral_equation.METHOD,
    *(fourier.METHOD, conditional_pde.METHOD, monte_carlo.METHOD),
    *(exercise.DUAL, exercise.RULE, pde_regression.METHOD, finite_difference.METHOD),
)
_OF_A_RULE = {"regression": "least_squares", "basis": "auto"}
_OF_PDE_REGRESSION = ("paths", "estimator", "degree", "levels", "clusters")


@functools.lru_cache(maxsize=256)
def _chosen(union: Any, given: Any) -> tuple[str, dict[str, Any]]:
    return with_options(union, given)


def resolve_scheme(given: schemes.Scheme, drivers: Drivers) -> Scheme:
    name, options = _chosen(schemes.SchemeOptions, given)
    return default_scheme(drivers) if name == "auto" else SCHEMES[name](name, **options)


def resolve_resampling(given: schemes.Resampling) -> Resampling | None:
    name, options = _chosen(schemes.ResamplingOptions, given)
    return RESAMPLINGS[name](**options) if name in RESAMPLINGS else None


def _path_options(given: schema.MonteCarlo, drivers: Drivers) -> PathOptions:
    sampler, resampling = str(given.sampler), resolve_resampling(given.resampling)
    if sampler == "auto":
        free = given.variance_reduction and given.paths is None and not resampling
        sampler = "sobol" if free else "philox"
    basis, basis_options = _chosen(regression.BasisOptions, given.basis)
    fitting, fitting_options = _chosen(regression.RegressionOptions, given.regression)
    return PathOptions(
        resolve_scheme(given.scheme, drivers),
        Sampling(sampler, resampling),
        given.paths,
        given.steps,
        given.steps is None if given.estimate_bias is None else given.estimate_bias,
        given.variance_reduction,
        Polynomial(None) if basis == "auto" else BASES[basis](**basis_options),
        FITTINGS[fitting](**fitting_options),
    )


def _monte_carlo(given: schema.MonteCarlo | None, scenario: Scenario) -> tuple[Method, Any]:
    early = scenario.contract.program.has_choices
    if not given:
        return exercise.DUAL if early else monte_carlo.METHOD, PathOptions.default(scenario.model)
    options = _path_options(given, scenario.model.drivers)
    if not early:
        for name in (name for name, unset in _OF_A_RULE.items() if getattr(given, name) != unset):
            raise refusal(f"method.{name}", "is for early exercise. Leave it out.")
        return monte_carlo.METHOD, options
    # `auto` as the basis means ridge functions, which bring their own scheme, points and sizes.
    left_open = given.basis == given.scheme == given.sampler == "auto"
    ridges = left_open and given.regression == "least_squares" and given.resampling == "none"
    ridges &= options.measures_bias and given.variance_reduction
    if ridges and not (given.paths or given.steps):
        return exercise.DUAL, options
    if not is_option(scenario.contract.program):
        raise refusal(
            "method",
            "has options that are for plain early exercise. With these choices, monte_carlo picks "
            "its own basis, scheme and sizes. Leave its options out, and set `tolerance`.",
        )
    return exercise.RULE, options


def _conditional_pde(given: schema.ConditionalPde | None, scenario: Scenario) -> tuple[Method, Any]:
    given = given or schema.ConditionalPde.model_construct()
    has_generator = as_affine(scenario.model) is not None
    if given.variant == "regression" or (given.variant == "auto" and not has_generator):
        direct, sizes = given.estimator == "direct", (given.degree, given.levels, given.clusters)
        return pde_regression.METHOD, RegressionOptions(given.grid, given.paths, direct, *sizes)
    if not has_generator:
        raise refusal(
            "method.variant", 'transfer needs an affine model of one asset. Use "regression".'
        )
    for name in (name for name in _OF_PDE_REGRESSION if getattr(given, name) is not None):
        raise refusal(
            f"method.{name}",
            'is for the variant "regression". "transfer" averages over all paths exactly.',
        )
    return conditional_pde.METHOD, TransferOptions(given.grid)


_RESOLVERS: dict[str, Any] = {
    "integral_equation": lambda given, scenario: (integral_equation.METHOD, None),
    "fourier": lambda given, scenario: (fourier.METHOD, None),
    "conditional_pde": _conditional_pde,
    "finite_difference": lambda given, scenario: (finite_difference.METHOD, None),
    "monte_carlo": _monte_carlo,
}


def resolve_method(name: str, given: Any, scenario: Scenario) -> tuple[Method, Any]:
    """The form of the named method that suits, and its options. `given` is None for defaults."""
    resolved: tuple[Method, Any] = _RESOLVERS[name](given, scenario)
    return resolved
