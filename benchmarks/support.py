"""Writes the support tables of docs/support.md."""

import itertools

import volkern
from benchmarks.tables import publish, table


def _names(names: list[str]) -> str:
    return ", ".join(f"`{name}`" for name in names) or "refused"


def tables() -> str:
    support, parts = volkern.Engine("cpu").capabilities().support, []
    for models, rows in itertools.groupby(support, lambda row: row.models):
        cells = (
            (f"`{r.contract}`", r.case, _names(r.methods), _names(r.methods_with_cash_dividends))
            for r in rows
        )
        header = "contract", "case", "methods", "with cash dividends"
        parts += [f"Under {_names(models)}:", table(header, cells)]
    return "\n\n".join(parts)


if __name__ == "__main__":
    publish("support.md", "support", tables(), write=True)
