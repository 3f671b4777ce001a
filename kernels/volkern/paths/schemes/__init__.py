"""The table of schemes. Each has a header in native/schemes/ and a line in native/kernels.hpp."""

from volkern.models.model import Drivers
from volkern.paths.schemes import conditional_integral as integral
from volkern.paths.schemes.drift_interpolation import DriftInterpolation
from volkern.paths.schemes.euler import Euler, Ijk
from volkern.paths.schemes.mcmc import Mcmc, McmcSmith
from volkern.paths.schemes.ou import Ou
from volkern.paths.schemes.ou_sum import OuExplicit, OuWeighted
from volkern.paths.schemes.qe import Qe
from volkern.paths.schemes.scheme import Scheme
from volkern.paths.schemes.tg import Tg
from volkern.paths.schemes.zhu import Zhu

SCHEMES: dict[str, type[Scheme]] = {
    "ou": Ou,
    "ou_explicit": OuExplicit,
    "ou_weighted": OuWeighted,
    "euler": Euler,
    "milstein": Euler,
    "ijk": Ijk,
    "zhu": Zhu,
    "tg": Tg,
    "qe": Qe,
    "broadie_kaya": integral.BroadieKaya,
    "smith": integral.Smith,
    "drift_interpolation": DriftInterpolation,
    "inverse_gaussian": integral.InverseGaussian,
    "gamma_expansion": integral.GammaExpansion,
    "gamma_approximation": integral.GammaApproximation,
    "mcmc": Mcmc,
    "mcmc_smith": McmcSmith,
}


def default_scheme(drivers: Drivers) -> Scheme:
    """`ou`, or `qe` for several assets. The exact step is not driven by a normal, so it cannot be
    correlated with another."""
    return Qe("qe") if drivers.mixing else Ou("ou")
