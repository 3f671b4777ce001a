"""What can be priced, and within which limits."""

import volkern_schema as schema
from volkern.models import MODELS
from volkern.paths.schemes import SCHEMES
from volkern.pricing import greeks, support
from volkern.pricing.simulate import MAX_VALUES
from volkern_schema.base import MAX_TIMES
from volkern_schema.calibration import MAX_FILE_BYTES, MAX_ROWS
from volkern_schema.requests import MAX_BATCH


def capabilities(backend: str) -> schema.Capabilities:
    methods = [*(method for method, _ in support.METHODS.values()), *support.VARIANTS]
    limits = {k: v for method in methods for k, v in method.limits.items()}
    return schema.Capabilities(
        version=schema.__version__,
        backend=backend,
        greeks={
            kind.model_fields["type"].default: list(greeks.catalogue(greeks.specimen(kind)))
            for kind in MODELS
        },
        schemes=list(SCHEMES),
        support=support.support(),
        limits=limits
        | {
            "chain_bytes": MAX_FILE_BYTES,
            "chain_rows": MAX_ROWS,
            "simulated_values": MAX_VALUES,
            "batch_requests": MAX_BATCH,
            "schedule_times": MAX_TIMES,
        },
    )
