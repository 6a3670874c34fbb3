"""Whether a peer found what we found."""

import numpy as np
from workload import POWERS, SPECTRA

BY_LEVEL = ("electrons", "pairs", *SPECTRA, "coverage", "regions")
EDGE_SHARE = 1e-5
"""Rounding may move this share of the entries across an edge: none in a small sample."""
MOST_PULL, CLUSTERING = 5.0, 2.0
"""Pairs of one event share a smeared electron, so counts may vary by this factor more than Poisson's."""


def _exact(ours: np.ndarray, theirs: np.ndarray, _: float) -> str | None:
    moved, total = np.abs(ours - theirs).sum(), np.abs(ours).sum()
    return None if moved <= 2 * EDGE_SHARE * total else f"differs by {moved:g} of {total:g}"


def _close(ours: np.ndarray, theirs: np.ndarray, _: float) -> str | None:
    """For sums of powers. An entry that crosses an edge spoils the sums of two cells."""
    wrong = np.count_nonzero(~np.isclose(ours, theirs, rtol=1e-3, atol=1e-5))
    return None if wrong <= 2 * POWERS * EDGE_SHARE * ours[0, 0, ..., 0].sum() else f"differs in {wrong} sums"


def _statistical(ours: np.ndarray, theirs: np.ndarray, weight: float) -> str | None:
    pull = np.max(np.abs(ours - theirs) / np.sqrt(CLUSTERING * weight * (np.abs(ours + theirs) + weight)))
    return None if pull <= MOST_PULL else f"differs by {pull:.1f} σ in a bin"


def _merged(residuals: np.ndarray) -> np.ndarray:
    """All regions and sizes together, in bins about two octaves wide."""
    together = residuals.sum(axis=(2, 3, 4) if residuals.ndim > 3 else 1)
    return np.add.reduceat(together, np.arange(0, residuals.shape[-1], 16), axis=-1)


def disagreements(ours: dict, theirs: dict, same_random_numbers: bool = True) -> list[str]:
    """Truth must agree exactly, and so must reconstruction unless the peer smears with other random numbers."""
    if missing := set(ours) - set(theirs) - {"methods_residuals"}:
        return [f"{name} is missing" for name in sorted(missing)]
    mean_weight = ours["regions"][0].sum() / ours["pairs"][0] if ours["pairs"][0] else 1.0
    reco, found = _exact if same_random_numbers else _statistical, []
    for name in ours.keys() & theirs.keys():
        a, b = np.asarray(ours[name], float), np.asarray(theirs[name], float)
        if a.shape != b.shape:
            found.append(f"{name} has the shape {b.shape}, not {a.shape}")
            continue
        if name == "events":
            checks = [(name, lambda a, b, _: None if a == b else f"are {b:g}, not {a:g}", a, b)]
        elif name in BY_LEVEL:
            checks = [(f"true {name}", _exact, a[0], b[0]), (f"reco {name}", reco, a[1], b[1])]
        elif name == "resolution_sums":  # the higher powers are ruled by a few outliers
            checks = [(name, _close, a, b) if same_random_numbers else (name, reco, a[..., 0], b[..., 0])]
        elif name == "methods_residuals":
            checks = [(name, reco, _merged(a), _merged(b))]
        else:
            checks = [(name, reco, a, b)]
        if name == "resolution_residuals":  # wider bins show a wrong width in a small sample
            checks.append((f"merged {name}", reco, *(_merged(h) for h in (a, b))))
        weight = 1.0 if name in ("electrons", "pairs") else mean_weight
        found += [f"{label} {fault}" for label, check, *sides in checks if (fault := check(*sides, weight))]
    return found
