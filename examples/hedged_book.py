"""From a raw option chain to a hedged book: its vega with listed options, then its delta."""

from pathlib import Path

import pandas as pd

import volkern

fit = volkern.calibrate(Path(__file__).with_name("chain.csv"), model="local_vol")
book = pd.DataFrame(
    {
        "contract.type": ["vanilla", "vanilla", "barrier"],
        "contract.right": ["put", "call", "call"],
        "contract.strike": [92, 108, 100],
        "contract.expiry": ["2026-10-16", "2026-08-21", "2026-12-18"],
        "contract.quantity": [-300, -200, -100],
        "contract.exercise": ["american", None, None],
        "contract.kind": [None, None, "down_out"],
        "contract.level": [None, None, 85],
        "contract.monitoring": [None, None, 9],
    },
    index=["put", "call", "knock-out"],
)
asked = {
    "underlyings": {"IDX": fit},
    "greeks": ["delta", "gamma", "vega"],
    "scenarios": [
        {"name": "fall of 5%", "spot": {"IDX": -0.05}},
        {"name": "vols up 3 points", "vol": {"IDX": 0.03}},
    ],
}
before = volkern.risk(asked | {"trades": book, "buckets": ["vol"]})
print("Unhedged:", before, sep="\n", end="\n\n")

# A listed option's vega lies in the buckets at its own expiry and strike. So take one for each of
# the book's large buckets, in the amount that offsets it.
buckets = before.to_frame("buckets")
large = buckets[buckets["value"].abs() > 0.05 * buckets["value"].abs().max()]
listed = pd.DataFrame(
    {
        "contract.type": "vanilla",
        "contract.right": ["put" if score < 0 else "call" for score in large["deviations"]],
        "contract.strike": large["strike"],
        "contract.expiry": large["time"],
    }
)
units = volkern.risk(asked | {"trades": listed, "scenarios": []}).to_frame()
listed["contract.quantity"] = (-large["value"] / units["vega"]).round()
print("Hedges:", listed, sep="\n", end="\n\n")

delta = before.greeks["IDX"]["delta"].value + (listed["contract.quantity"] * units["delta"]).sum()
stock = pd.DataFrame(
    {"contract.type": "stock", "contract.quantity": -round(delta)}, index=["stock"]
)
print("Hedged:", volkern.risk(asked | {"trades": pd.concat([book, listed, stock])}), sep="\n")
