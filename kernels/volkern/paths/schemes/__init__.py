"""The schemes. native/kernels.hpp is their one table: for its kernel `advance_ou_explicit`, the
scheme `ou_explicit` is the class `OuExplicit`, in any file of this folder."""

import importlib
import pkgutil

from volkern.devices import native
from volkern.models.model import Drivers
from volkern.paths.schemes.ou import Ou
from volkern.paths.schemes.qe import Qe
from volkern.paths.schemes.scheme import Scheme


def _schemes() -> dict[str, type[Scheme]]:
    files = (
        importlib.import_module(f"{__name__}.{f.name}") for f in pkgutil.iter_modules(__path__)
    )
    defined = {name: value for file in files for name, value in vars(file).items()}
    names = (k.removeprefix("advance_") for k in native.kernels() if k.startswith("advance_"))
    classes = {name: defined.get(name.title().replace("_", "")) for name in names}
    return {name: kind for name, kind in classes.items() if kind}  # the rest are variants of these


SCHEMES = _schemes()


def default_scheme(drivers: Drivers) -> Scheme:
    """`ou`, or `qe` for several assets. The exact step is not driven by a normal, so it cannot be
    correlated with another."""
    return Qe("qe") if drivers.mixing else Ou("ou")
