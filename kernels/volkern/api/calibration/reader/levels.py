"""The spot, the forwards and the strikes of a chain, in one unit."""

import numpy as np

from volkern.api.calibration.reader import matrix, sources
from volkern.api.calibration.reader.columns import HEADER, naming
from volkern.api.calibration.reader.sheet import Sheet
from volkern.devices.device import Floats
from volkern_schema.problems import refusal


def underlying(sheet: Sheet, years: Floats) -> tuple[float | None, Floats]:
    """The spot, and each row's forward. A price of the underlying that differs by expiry is a
    forward."""
    forwards, spot = sheet.numbers("forward"), None
    for source in sheet.sources.get("spot", ()):
        values = sheet.numbers("spot") if source is sheet["spot"] else sheet.values(source)
        known = (values > 0) & np.isfinite(years)
        if not known.any():
            continue
        order = np.argsort(years[known])
        groups = np.split(values[known][order], np.flatnonzero(np.diff(years[known][order])) + 1)
        across = np.ptp([np.median(group) for group in groups])
        within, level = np.median([np.ptp(group) for group in groups]), np.median(values[known])
        if across > max(5 * within, 1e-3 * level) and not (forwards > 0).any():
            why = f"{source.name} differs by expiry, so it is taken as each one's forward."
            sheet.infer("forwards", why)
            forwards = values
        elif spot is None and not (across > 1e-3 * level and source is not sheet["spot"]):
            if np.ptp(np.quantile(values[known], [0.05, 0.95])) > 0.03 * level:
                if source.rank > 1:  # a header such as "current price" may mean the option's
                    continue
                raise refusal(
                    "file",
                    f"holds quotes at several spots, under {source.name}. Keep those of one "
                    f"moment and one underlying, or give {naming(spot=HEADER)}.",
                )
            spot = float(level)
            if not sheet.request.spot and (source.rank >= sources.FROM_CELLS or _several(sheet)):
                sheet.infer("spot", f"The spot, {spot:g}, is read from {source.name}.")
    return spot, forwards


def _several(sheet: Sheet) -> bool:
    return len(sheet.sources["spot"]) > 1


def strikes(sheet: Sheet, spot: float | None) -> Floats:
    """The strikes in money."""
    values, source = sheet.numbers("strike"), sheet["strike"]
    if sheet.request.strike_scale:
        return _scaled(values, sheet.request.strike_scale)
    for other in sheet.sources["strike"][1:]:
        if other.rank == sources.FROM_SYMBOLS and not sheet.is_named("strike"):
            ratio = np.nanmedian(sheet.values(other) / np.where(values > 0, values, np.nan))
            if (scale := power_of_ten(float(ratio), 1e-6)) not in (None, 1):
                sheet.infer("strike_scale", f"The strikes are scaled by {scale:g}, as in symbols.")
                return _scaled(values, scale or 1)
    whole = next((x for x in (1, 100) if 0 < values.min() <= x <= values.max() < 4 * x), None)
    if any("%" in cell for cell in source.cells):
        whole = 1
    elif "pct" not in sheet.unit_words("strike"):
        if not (sheet.layout.is_matrix and whole and spot and abs(spot / whole - 1) > 1e-3):
            return values
        if values.min() / 1.5 < spot < 1.5 * values.max():
            if source.name != matrix.UNSAID:
                return values
            raise refusal(
                "strike_scale",
                f"is needed: strikes around {whole} may be money or shares of the spot. Give "
                f"`strike_scale=1` or `strike_scale={spot / whole:.10g}`.",
            )
    if not spot:
        raise refusal("spot", "is needed, since the strikes are shares of it. Give `spot`.")
    whole = whole or (100 if values.max() > 10 else 1)
    sheet.infer("strike_scale", "The strikes are taken to be shares of the spot.")
    return _scaled(values, spot / whole)


def _scaled(values: Floats, scale: float) -> Floats:
    return np.array([float(f"{x:.14g}") for x in values * scale])  # 4400000 * 0.001 is 4400


def power_of_ten(ratio: float, within: float) -> float | None:
    """The power of ten that a ratio is, to within so much of its logarithm, if any."""
    if not 0 < ratio < np.inf:
        return None
    power = 10.0 ** round(np.log10(ratio))
    return power if abs(np.log(ratio / power)) < within else None
