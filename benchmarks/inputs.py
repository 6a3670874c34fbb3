"""Finding, generating, describing and copying the input files."""

import math
import os
import struct
import subprocess
import sys
import uuid
from dataclasses import replace
from pathlib import Path
from shutil import copyfile

import numpy as np
from workload import GEN, TRACKS, WEIGHT, Workload

QSTAR = Path(sys.executable).with_name("qstar")
LINKS = [
    (f"_{name}_{track}.index", f"_{name}_{particle}.index", f"{name}.weight")
    for name, track, particle in (
        ("ReconstructedParticleLinks", "from", "to"),
        ("ReconstructedParticleAssociations", "rec", "sim"),
    )
]
_P = math.sqrt(275**2 - 0.938272089**2)
GUN_BEAMS = (0.0, 0.0, -18.0, 0.0, _P * math.sin(-0.025), 0.0, _P * math.cos(-0.025), 0.938272089)
"""For a file without beams: 18 × 275 GeV at ePIC's crossing angle."""


class Unsuitable(Exception):
    """The peers cannot analyse this file."""


def generated(cache: Path, events: int, *flags: str) -> Path:
    """Pythia events at ePIC's crossing angle, made once."""
    path = cache / f"pythia-{events}{''.join(flag[1:] for flag in flags)}.root"
    if not path.exists():
        print(f"Generating {path}, which is kept for later runs.", file=sys.stderr)
        command = [QSTAR, "generate", "-n", str(events), "-o", path, "--crossing-angle=-0.025", *flags]
        subprocess.run(command, check=True, stdout=sys.stderr)
    return path


def wide_files(given: list[Path] | None) -> list[Path]:
    if given:
        return [file for path in given for file in (sorted(path.glob("*.root")) if path.is_dir() else [path])]
    folder = os.environ.get("QSTAR_TEST_DATA")
    return sorted(Path(folder).glob("*.edm4eic.root")) if folder else []


def describe(path: Path, tracks: bool) -> tuple[Workload, int]:
    """What a user would know of a file and write into a script; and its number of branches."""
    import awkward as ak  # the contenders' processes import this module too, and must start bare
    import uproot

    with uproot.open(path) as file:
        if "events" not in file or not (tree := file["events"]).num_entries:
            raise Unsuitable(f"{path} has no events")
        names = set(tree.keys(full_paths=False))
        links = next((links for links in LINKS if names >= set(links)), LINKS[0]) if tracks else ()
        if missing := [name for name in GEN + ([*TRACKS, *links] if tracks else []) if name not in names]:
            raise Unsuitable(f"{path} has no branch {missing[0]}")
        status, pdg, *p4 = (tree[name].array(entry_stop=1000) for name in GEN)
        weighted = WEIGHT in names and bool(ak.any(tree[WEIGHT].array(entry_stop=1000) != 0))
        beams = [ak.flatten(c[(status == 4) & (pdg == code)][:, :1]) for code in (11, 2212) for c in p4]
        stored = all(map(len, beams))
        if not stored and ak.any(status == 4):
            raise Unsuitable(f"{path} has other beams than an electron and a proton")
        mean = tuple(float(np.mean(ak.to_numpy(c), dtype=float)) for c in beams) if stored else GUN_BEAMS
        return Workload((str(path),), tree.num_entries, mean, stored, weighted, links), len(names)


def copied(workload: Workload, count: int, folder: Path) -> Workload:
    """Copies of the file, each with its own UUID, since the same file twice would be counted once."""
    folder.mkdir()
    files = tuple(str(folder / f"{i:05d}.root") for i in range(count))
    for name in files:
        with Path(copyfile(workload.files[0], name)).open("r+b") as file:
            (version,) = struct.unpack(">4xi", file.read(8))
            file.seek(59 if version >= 1_000_000 else 47)  # a large file's header has 64-bit offsets
            file.write(uuid.uuid4().bytes)
    return replace(workload, files=files)
