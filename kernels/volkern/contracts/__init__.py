"""The table of contracts. Each file gives a contract's times and its payoff."""

from collections.abc import Callable
from typing import Any

from volkern.contracts.asian import Asian
from volkern.contracts.autocallable import Autocallable
from volkern.contracts.barrier import Barrier
from volkern.contracts.cliquet import Cliquet
from volkern.contracts.contract import Contract
from volkern.contracts.digital import Digital
from volkern.contracts.forward_start import ForwardStart
from volkern.contracts.lookback import Lookback
from volkern.contracts.rainbow import Rainbow
from volkern.contracts.vanilla import Vanilla
from volkern.contracts.variance_swap import VarianceSwap
from volkern.market.clock import Timeline
from volkern.market.market import Market

CONTRACTS: dict[str, Callable[[Any, Timeline, Market], Contract]] = {
    "vanilla": Vanilla.resolve,
    "asian": Asian.resolve,
    "digital": Digital.resolve,
    "barrier": Barrier.resolve,
    "forward_start": ForwardStart.resolve,
    "lookback": Lookback.resolve,
    "variance_swap": VarianceSwap.resolve,
    "rainbow": Rainbow.resolve,
    "cliquet": Cliquet.resolve,
    "autocallable": Autocallable.resolve,
}
