"""q* of the true particles, inside your own coffea processor. Usage: python own_processor.py FILE..."""

import sys

import awkward as ak
import hist
from coffea import processor

import qstar_coffea as qc


class MyAnalysis(processor.ProcessorABC):
    def process(self, events):
        pions = events.hadrons[events.hadrons.pdg == 211]
        obs = qc.observables(events.beams, events.electron, pions)  # any four-vectors will do
        q_star = ak.flatten(obs.q_star[obs.z > 0.2])
        return {"q_star": hist.Hist.new.Regular(16, -4, 4, name="q_star").Double().fill(q_star)}

    def postprocess(self, accumulator):
        return accumulator


if __name__ == "__main__":
    runner = processor.Runner(executor=processor.IterativeExecutor(), schema=qc.EICSchema)
    out = runner({"sample": sys.argv[1:]}, processor_instance=MyAnalysis(), treename="events")
    print(out["q_star"])
