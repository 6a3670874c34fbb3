"""Our binning against boost-histogram's."""

from types import SimpleNamespace

import hist
import numpy as np
import pytest

from qstar_coffea.histograms.family import slots_of

AXES = {
    "even": hist.axis.Regular(40, -4, 4),
    "azimuth": hist.axis.Regular(24, -np.pi, np.pi),
    "logarithmic": hist.axis.Regular(50, 1e-5, 1, transform=hist.axis.transform.log),
    "few edges": hist.axis.Variable([0.1, 0.25, 0.5, 1, 3]),
    "many edges": hist.axis.Variable(np.geomspace(0.01, 4, 300)),
}


class Columns(SimpleNamespace):
    def __getitem__(self, name):
        return vars(self)[name]


@pytest.mark.parametrize("kind", AXES)
def test_values_land_in_the_bins_of_hist(kind):
    axis, random = AXES[kind], np.random.default_rng(1)
    values = [np.nan, np.inf, -np.inf, 0.0, -0.0, 1e300, -1e300]
    values += [*random.normal(0, 3, 5000), *10 ** random.uniform(-6, 1, 5000)]
    if kind != "logarithmic":  # whose edges are only known to rounding
        values += [*axis.edges, *np.nextafter(axis.edges, -np.inf)]
    values = np.array(values)
    assert slots_of(Columns(x=values, kept={}), "x", axis).tolist() == (axis.index(values) + 1).tolist()
