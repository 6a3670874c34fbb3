"""q* from reconstructed tracks, in your own coffea processor. Usage: python own_tracks.py FILE..."""

import sys

import awkward as ak
import hist
from coffea import processor

import qstar_coffea as qc

BEAMS = qc.Beams.collider(18, 275, crossing_angle=-0.025)  # an experiment knows only the nominal beams


class MyAnalysis(processor.ProcessorABC):
    def process(self, events):
        tracks = events.reco[abs(events.reco.eta) < 3.5]
        candidates = tracks[(abs(tracks.pdg) == 11) & (tracks.charge < 0)]
        electron = ak.firsts(candidates[ak.argmax(candidates.E - candidates.pz, axis=1, keepdims=True)])
        pions = tracks[(abs(tracks.pdg) == 211) & (tracks.charge > 0)]
        obs = qc.observables(BEAMS, electron, pions)  # NaN where an event has no electron
        good = (obs.Q2 > 16) & (obs.y > 0.01) & (obs.y < 0.95) & (obs.z > 0.2)
        spectrum = hist.Hist.new.Regular(16, -4, 4, name="q_star").Double()
        return {"q_star": spectrum.fill(ak.flatten(obs.q_star[good]))}

    def postprocess(self, accumulator):
        return accumulator


if __name__ == "__main__":
    runner = processor.Runner(executor=processor.IterativeExecutor(), schema=qc.EICSchema)
    out = runner({"sample": sys.argv[1:]}, processor_instance=MyAnalysis(), treename="events")
    print(out["q_star"])
