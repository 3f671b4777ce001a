"""What can be chosen for each variant. None leaves a choice to the method."""

from typing import NamedTuple


class TransferOptions(NamedTuple):
    grid: int | None = None


class RegressionOptions(NamedTuple):
    grid: int | None = None
    paths: int | None = None
    direct: bool = False
    """Whether to report the direct estimator in place of the low one."""
    degree: int | None = None
    levels: int | None = None
    clusters: int | None = None
