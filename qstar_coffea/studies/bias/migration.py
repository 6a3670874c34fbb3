"""How a spectrum changes when its entries move, without counting the few that cross an edge."""

import numpy as np

from qstar_coffea.studies.bias.resampling import Bootstrap
from qstar_coffea.theory.domain import Array

# The flow through an edge is an odd function of |q*|, the size of a number, and an even one of qT, the
# length of a vector in a plane. Mirror images with this sign keep the kernel exact near zero.
_PARITY = {"q_star": -1, "qT": 1}


def _kernel(u: Array) -> Array:
    """The biweight kernel of fourth order: its second moment is zero, so it reproduces any cubic."""
    return 105 / 64 * np.maximum(1 - u * u, 0) ** 2 * (1 - 3 * u * u)


def bandwidth(size: Array, weight: Array) -> float:
    """The kernel's reach: a third of the spectrum's lower quartile. More brings bias, and little precision."""
    order = np.argsort(size)
    return float(size[order][np.argmax(np.cumsum(weight[order]) >= weight.sum() / 4)]) / 3


def migration(
    sample: Bootstrap, observable: str, size: Array, speed: Array, edges: Array, reach: float
) -> Array:
    """dh/dB of each bin and the overflow, for entries at `size` that move by `speed` = d size/dB.

    A bin gains what flows in through its lower edge and loses what leaves through its upper one. The flow is
    density times mean speed, which all the entries within `reach` of the edge measure.
    """
    flows = [
        sample.sum(
            speed * (_kernel((size - edge) / reach) + _PARITY[observable] * _kernel((size + edge) / reach))
        )
        * (edge > 0)
        for edge in edges
    ]
    return -np.diff(np.stack(flows, axis=-1), append=0) / reach
