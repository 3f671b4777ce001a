"""From a raw option chain to a fit, and to a book of Americans with its Greeks."""

from pathlib import Path

import pandas as pd

import volkern

fit = volkern.calibrate(Path(__file__).with_name("chain.csv"))
print(fit, end="\n\n")

book = pd.DataFrame(
    {
        "contract.right": ["put", "put", "call"],
        "contract.strike": [90, 100, 110],
        "contract.expiry": ["2026-09-18", "2026-12-18", "2026-12-18"],
        "contract.quantity": [200, -100, -50],
    },
    index=["hedge", "short put", "overwrite"],
)
base = {
    "model": fit.model,
    "market": fit.market,
    "contract": {"type": "vanilla", "exercise": "american"},
    "greeks": ["delta", "gamma", "vega"],
}
risk = volkern.price_batch(book, base=base).to_frame()
print(risk[["price", "delta", "gamma", "vega"]], end="\n\n")
print(f"The book's delta is {risk['delta'].sum():.2f} ± {risk['delta_error'].sum():.2f}")
