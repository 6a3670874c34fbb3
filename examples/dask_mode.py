"""q* in coffea's dask mode, which needs the extra dask-awkward. Usage: python dask_mode.py FILE..."""

import sys

import awkward as ak
import dask
import hist.dask
from coffea.dataset_tools import apply_to_fileset

import qstar_coffea as qc


def analysis(events):
    pions = events.hadrons[events.hadrons.pdg == 211]
    obs = qc.observables(events.beams, events.electron, pions)
    q_star = ak.flatten(obs.q_star[obs.z > 0.2])
    return hist.dask.Hist.new.Regular(16, -4, 4, name="q_star").Double().fill(q_star)


if __name__ == "__main__":
    fileset = {"sample": {"files": dict.fromkeys(sys.argv[1:], "events")}}
    (out,) = dask.compute(apply_to_fileset(analysis, fileset, schemaclass=qc.EICSchema))
    print(out["sample"])
