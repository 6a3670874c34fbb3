"""Assertions on whole results."""

import numpy as np


def assert_same_result(a, b, rtol=1e-9, counts=("events_read", "pairs", "cutflow", "matching", "undefined")):
    """Counts are equal, and so are all histograms, up to the order in which sums were rounded."""
    assert {key: a._total(key) for key in counts} == {key: b._total(key) for key in counts}
    assert a._total("pairs")["true"] > 0
    assert a.names == b.names
    for name in a.names:
        first, second = (result.histogram(name, normalise=False) for result in (a, b))
        if name.endswith("_sums"):
            np.testing.assert_allclose(
                first.values(flow=True), second.values(flow=True), rtol, 1e-8, err_msg=name
            )
        else:
            np.testing.assert_array_equal(first.values(flow=True), second.values(flow=True), err_msg=name)
