"""The kernels of adjoints, as a GPU runs them."""

import numpy as np
import pytest

from tests import builders as b
from tests.devices import stand_in as fake
from tests.risk.books import book, underlying
from tests.risk.test_adjoints import DIVIDENDS, KINDS, SLV


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_a_block_of_threads_sums_what_one_thread_does(stand_in, order):
    request = book(b.barrier(monitoring=2), on=underlying(SLV, dividends=DIVIDENDS), buckets=KINDS)
    request["trades"][0]["method"] = b.paths(paths=512, steps=6, variance_reduction=False)
    with fake.whole_blocks(order):
        found = stand_in.risk(request).to_frame("buckets")["value"]
    np.testing.assert_allclose(
        found, b.ENGINE.risk(request).to_frame("buckets")["value"], 1e-3, 1e-4
    )
