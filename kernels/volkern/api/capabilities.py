"""What can be priced, and within which limits."""

import volkern_schema as schema
from volkern.api import greeks
from volkern.api.methods import ALL_FORMS
from volkern.api.models import KINDS
from volkern.api.simulate import MAX_VALUES
from volkern.api.specimens import specimen, support_table
from volkern.paths.schemes import SCHEMES
from volkern_schema.base import MAX_TIMES
from volkern_schema.calibration import MAX_FILE_BYTES, MAX_ROWS
from volkern_schema.columns import MAX_COLUMN_ROWS
from volkern_schema.requests import MAX_BATCH


def capabilities(backend: str) -> schema.Capabilities:
    limits = {k: v for method in ALL_FORMS for k, v in method.limits.items()}
    return schema.Capabilities(
        version=schema.__version__,
        backend=backend,
        greeks={
            kind.model_fields["type"].default: list(greeks.catalogue(specimen(kind)))
            for kind in KINDS
        },
        schemes=list(SCHEMES),
        support=support_table(),
        limits=limits
        | {
            "chain_bytes": MAX_FILE_BYTES,
            "chain_rows": MAX_ROWS,
            "simulated_values": MAX_VALUES,
            "batch_requests": MAX_BATCH,
            "column_rows": MAX_COLUMN_ROWS,
            "schedule_times": MAX_TIMES,
        },
    )
