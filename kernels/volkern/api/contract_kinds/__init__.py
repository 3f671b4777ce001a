"""The table of built-in contracts, by `type`. Each has a file here that reads it from a request."""

from volkern.api.contract_kinds import (
    asian,
    autocallable,
    barrier,
    cliquet,
    digital,
    forward_start,
    lookback,
    rainbow,
    vanilla,
    variance_swap,
)

CONTRACTS = {
    "vanilla": vanilla.VANILLA,
    "digital": digital.DIGITAL,
    "asian": asian.ASIAN,
    "barrier": barrier.BARRIER,
    "double_barrier": barrier.DOUBLE_BARRIER,
    "forward_start": forward_start.FORWARD_START,
    "lookback": lookback.LOOKBACK,
    "variance_swap": variance_swap.VARIANCE_SWAP,
    "cliquet": cliquet.CLIQUET,
    "autocallable": autocallable.AUTOCALLABLE,
    "rainbow": rainbow.RAINBOW,
}
