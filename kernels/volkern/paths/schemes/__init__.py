"""The table of schemes. Each has a header in native/schemes/ and a line in native/kernels.hpp."""

from volkern.paths.schemes.ou import Ou
from volkern.paths.schemes.qe import Qe
from volkern.paths.schemes.scheme import Scheme

SCHEMES: dict[str, Scheme] = {"ou": Ou(), "qe": Qe()}
DEFAULT_SCHEME = "ou"
