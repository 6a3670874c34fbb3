"""The user's collinear PDFs and FFs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qstar_coffea.theory.domain import Array, TheoryError

CHARGE_SQUARED = {sign * f: 1 / 9 if f % 2 else 4 / 9 for f in range(1, 6) for sign in (1, -1)}


def flavours_of(pdf: Any, ff: Any) -> tuple[int, ...]:
    """The PDG codes to sum over. Without collinear functions the model is one u quark with f = D = 1."""
    if (pdf is None) != (ff is None):
        raise TheoryError("an absolute cross section needs both pdf and ff; give neither for shapes alone")
    return (2,) if pdf is None else tuple(CHARGE_SQUARED)


def density(source: Any, flavour: int, x: ArrayLike, Q: ArrayLike) -> Array:
    """f(x, Q) from a callable (flavour, x, Q), or from an object whose xfxQ(flavour, x, Q) gives x f."""
    if source is None:
        return np.array(1.0)
    if hasattr(source, "xfxQ"):
        return np.vectorize(lambda x, Q: source.xfxQ(flavour, float(x), float(Q)) / x, otypes=[float])(x, Q)
    if not callable(source):
        raise TheoryError(f"a collinear function must be callable or have an xfxQ method, unlike {source!r}")
    return np.asarray(source(flavour, x, Q), dtype=float)
