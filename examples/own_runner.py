"""Our processor under your Runner, with your cuts, weights and histograms. Usage: python own_runner.py FILE..."""

import sys

import hist
import numpy as np
from coffea import processor
from coffea.analysis_tools import PackedSelection, Weights

import qstar_coffea as qc


def select(events):
    selection = PackedSelection()
    selection.add("electron above 10 GeV", events.electron.energy > 10)
    return selection


def weights(events):
    factors = Weights(len(events))
    factors.add("trigger efficiency", *(np.full(len(events), value) for value in (0.95, 0.97, 0.93)))
    return factors


analysis = qc.SIDISProcessor(
    {"hadrons": {"pdg": [211, -211]}},
    select=select,
    reco_weights=weights,  # a trigger leaves the truth alone
    pair_cuts={"TMD region": lambda pairs: pairs["lam"] < 0.3},
    histograms={"mine": [hist.axis.Regular(10, 0, 1, name="z"), hist.axis.Regular(20, -2, 2, name="q_star")]},
)

if __name__ == "__main__":
    runner = processor.Runner(executor=processor.FuturesExecutor(workers=2), schema=qc.EICSchema)
    quick_open = qc.EICSchema.uproot_options()  # reads only the headers of the branches in use
    out = runner(
        {"sample": sys.argv[1:]}, processor_instance=analysis, treename="events", uproot_options=quick_open
    )
    result = analysis.result(out)
    print(result)
    print(result.systematics("abs_q_star"))
    print(result.histogram("mine")[hist.loc(-211), "reco", :, sum])
