"""Put the compiled loops on disk, for single and double precision."""

from importlib.resources import files

import awkward as ak

import qstar_coffea as qc

analysis = qc.SIDISProcessor({"variations": {"wider": {"sigma_phi": 0.001}}, "spectra": {"x_F": [0, 1]}})
with qc.open_source(files("qstar_coffea") / "data" / "demo.edm4hep.root") as source:
    events = source.events(0, 100)
    analysis.process(events)
    gen = {name: ak.values_astype(events.gen[name], float) for name in ("px", "py", "pz", "mass")}
    gen |= {"pdg": events.gen.pdg, "status": events.gen.status}
    analysis.process(ak.zip({"gen": ak.zip(gen)}, depth_limit=1))
