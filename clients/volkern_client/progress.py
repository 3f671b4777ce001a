"""A progress bar on standard error."""

import sys
from typing import Self

from tqdm import tqdm

from volkern_schema import Estimate


class Bar:
    """A progress bar with the estimate so far. With `shown` None, it shows on a terminal and in a
    notebook."""

    def __init__(self, label: str, shown: bool | None) -> None:
        if shown is None:
            shown = sys.stderr.isatty() or "ipykernel" in sys.modules
        layout = "{desc} {percentage:3.0f}%|{bar:30}| {elapsed}{postfix}"
        self._bar = tqdm(desc=label, total=1, bar_format=layout, leave=False, disable=not shown)

    def show(self, share: float, estimate: Estimate | None) -> None:
        self._bar.n = share
        if estimate:
            seen = estimate.model_copy(update={"error": estimate.error or 3 * estimate.stderr})
        self._bar.set_postfix_str(str(seen) if estimate else "")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._bar.close()
