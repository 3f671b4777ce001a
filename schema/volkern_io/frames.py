"""Answers as pandas DataFrames. pandas is an extra, so it is imported only when one is made."""

from typing import Any

from volkern_io.books import answer_rows
from volkern_io.risk_tables import risk_rows
from volkern_schema import BatchResponse, Calibration, RiskResponse, VolkernError


def batch_frame(batch: BatchResponse) -> Any:
    """A DataFrame with a row for each result of a batch, indexed by id."""
    return _data_frame(answer_rows(batch.results), "id")


def column_frame(columns: dict[str, list[Any]]) -> Any:
    """A DataFrame of columns."""
    return _data_frame(columns)


def residual_frame(fit: Calibration) -> Any:
    """A DataFrame with a row for each quote that was fitted."""
    return _data_frame([dict(residual) for residual in fit.residuals])


def risk_frame(answer: RiskResponse, table: str) -> Any:
    """A DataFrame of one of a book's tables."""
    return _data_frame(risk_rows(answer, table), "id" if table == "trades" else None)


def _data_frame(rows: Any, index: str | None = None) -> Any:
    try:
        import pandas as pd
    except ImportError:
        raise VolkernError("DataFrames need pandas, which comes with the extra `pandas`.") from None
    frame = pd.DataFrame(rows)
    return frame.set_index(index) if index and rows else frame
