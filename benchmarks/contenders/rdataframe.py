"""Books the histograms for rdataframe.cxx, which is compiled with -O3 once and kept."""

import hashlib
import math
import os
import subprocess
from pathlib import Path

import numpy as np
import ROOT
from workload import CELLS, GEN, POWERS, RESIDUAL_EDGES, RESPONSES, SPECTRA, TRACKS, WEIGHT, Workload

SOURCE = Path(__file__).with_suffix(".cxx")
DECLARATION = """void RunAnalysis(const std::vector<std::string> &, const std::vector<std::string> &,
    std::vector<std::string>, const std::string &, const std::vector<double> &, bool, bool, double, double, TList &);"""


def _build(cache: Path) -> Path:
    """The shared library, compiled now unless the cache has it."""
    digest = hashlib.sha256(SOURCE.read_bytes() + ROOT.__version__.encode()).hexdigest()[:12]
    library = cache / f"rdataframe-{digest}.so"
    if not library.exists():
        folder, new = str(ROOT.gROOT.GetLibDir()), library.with_suffix(".new")
        standard = "-std=c++20" if ROOT.gInterpreter.Calc("__cplusplus") > 201703 else "-std=c++17"
        flags = [
            standard,
            "-O3",
            "-march=native",
            "-DNDEBUG",
            "-fPIC",
            "-shared",
            f"-I{ROOT.gROOT.GetIncludeDir()}",
        ]
        libraries = [f"-L{folder}", f"-Wl,-rpath,{folder}", "-lROOTDataFrame", "-lROOTVecOps", "-lGenVector"]
        libraries += ["-lHist", "-lTree", "-lTreePlayer", "-lCore"]
        subprocess.run([os.environ.get("CXX", "c++"), *flags, SOURCE, "-o", new, *libraries], check=True)
        new.replace(library)
    return library


def load(cache: Path) -> None:
    library = _build(cache)
    ROOT.gErrorIgnoreLevel = ROOT.kError  # podio's classes have no dictionary here, and need none
    ROOT.TH1.AddDirectory(False)
    ROOT.TH1.SetDefaultSumw2()
    if ROOT.gSystem.Load(str(library)) < 0 or not ROOT.gInterpreter.Declare(DECLARATION):
        raise RuntimeError(f"ROOT cannot load {library}")


def _book() -> dict[str, list]:
    """In the order that the C++ expects. Two histograms under one name are the two levels."""
    cells = math.prod(CELLS), 0, math.prod(CELLS)
    booked = {"counts": [ROOT.TH1D("", "", 5, 0, 5)]}
    booked |= {name: [ROOT.TH1D("", "", *bins) for _ in range(2)] for name, bins in SPECTRA.items()}
    booked["coverage"] = [ROOT.TH2D("", "", 50, -5, 0, 50, -1, 4) for _ in range(2)]
    booked["regions"] = [ROOT.TH2D("", "", 3, 0, 3, 3, 0, 3) for _ in range(2)]
    booked |= {f"response_{name}": [ROOT.TH2D("", "", *SPECTRA[name] * 2)] for name in RESPONSES}
    booked["resolution_residuals"] = [ROOT.TH2D("", "", *cells, len(RESIDUAL_EDGES) - 1, RESIDUAL_EDGES)]
    booked["resolution_sums"] = [ROOT.TH2D("", "", *cells, POWERS, 0, POWERS)]
    return booked


def _values(histogram) -> np.ndarray:
    values = np.frombuffer(histogram.GetArray(), float, histogram.GetNcells()).copy()
    return values.reshape(-1, histogram.GetNbinsX() + 2).T.squeeze()


def run(workload: Workload) -> dict:
    booked, histograms, w = _book(), ROOT.TList(), workload
    for group in booked.values():
        for histogram in group:
            histograms.Add(histogram)
    names = (
        ROOT.std.vector["std::string"](n) for n in (w.files, GEN, [*TRACKS, *w.links] if w.links else [])
    )
    ROOT.RunAnalysis(
        *names, WEIGHT * w.weighted, list(w.beams), w.stored_beams, w.cuts, w.z_min, w.sigma_angle, histograms
    )
    histograms.Clear("nodelete")
    out = {name: np.squeeze([_values(h) for h in group]) for name, group in booked.items()}
    counts = out.pop("counts")
    return out | {
        "events": counts[1],
        "electrons": counts[2:4],
        "pairs": counts[4:6],
        "regions": out["regions"][:, 1:-1, 1:-1],
        "resolution_residuals": out["resolution_residuals"][1:-1].reshape(*CELLS, -1),
        "resolution_sums": out["resolution_sums"][1:-1, 1:-1].reshape(*CELLS, -1),
    }
