"""One set of events, written in every format and relation form.

Events are an awkward record array with `gen`, `weight` and, optionally, `reco`, as `Source.events` gives them.
Every writer takes (path, events) and returns the path.
"""

import bz2
import gzip
import lzma
from functools import cache, partial
from importlib.resources import files

import awkward as ak
import cramjam
import numpy as np
import pyhepmc
import pytest
import uproot
from packaging.version import Version

from qstar_coffea.kinematics.species import charge_of
from qstar_coffea.nanoevents import ColumnMap

needs_new_uproot = pytest.mark.skipif(
    Version(uproot.__version__) < Version("5.7.2"), reason="uproot cannot read these RNTuples"
)
CROSS_SECTION = 40_000.0
IDS = {
    "MCParticles": 2714477136,
    "ReconstructedParticles": 2071149774,
    "ReconstructedChargedParticles": 1401444351,
}
RELATION_FORMS = ("link", "association", "numbered", "plain")
COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: bytes(cramjam.zstd.compress(data)),
}
P4 = ("px", "py", "pz", "mass")
VERTEX = ("vx", "vy", "vz")


def as_type(array, dtype):
    return ak.values_astype(array, dtype)


def _float32(array):
    return as_type(as_type(array, np.float32), np.float64)


@cache
def sample_events(n=200, seed=1):
    """The beams and final state of the shipped sample, with smeared, shuffled tracks and uneven weights.

    All numbers fit in float32, and rows 0 and 1 are the lepton and hadron beams, so no format loses anything.
    """
    with uproot.open(str(files("qstar_coffea") / "data" / "demo.edm4hep.root")) as file:
        members = ("momentum.x", "momentum.y", "momentum.z", "mass", "PDG", "generatorStatus")
        columns = [file["events"][f"MCParticles.{member}"].array(entry_stop=n) for member in members]
    gen = ak.zip(dict(zip((*P4, "pdg", "status"), [*map(_float32, columns[:4]), *columns[4:]], strict=True)))
    beam = gen.status == 4
    gen = ak.concatenate(
        [gen[beam & (gen.pdg == 11)], gen[beam & (gen.pdg != 11)], gen[gen.status == 1]], axis=1
    )
    gen = ak.to_packed(gen)

    random = np.random.default_rng(seed)

    def like(array, values):
        return ak.unflatten(values(ak.count(array)), ak.num(array))

    charge = ak.unflatten(charge_of(ak.to_numpy(ak.flatten(gen.pdg))), ak.num(gen))
    rows = ak.local_index(gen)[(gen.status == 1) & (charge != 0)]
    rows = rows[ak.argsort(like(rows, random.random))]
    true, scale = gen[rows], like(rows, partial(random.normal, 1, 0.01))
    reco = {
        axis: _float32(true[axis] * scale + like(rows, partial(random.normal, 0, 1e-3))) for axis in P4[:3]
    }
    reco |= {"mass": true.mass, "pdg": true.pdg, "charge": charge[rows], "gen_index": rows}
    weight = random.integers(1, 5, len(gen)) / 2
    return ak.zip({"gen": gen, "reco": ak.to_packed(ak.zip(reco)), "weight": weight}, depth_limit=1)


def _energy(particles):
    return np.sqrt(sum(particles[name] ** 2 for name in P4))


def _nested(members):
    """Members with dotted names as nested records."""
    fields = {name: values for name, values in members.items() if "." not in name}
    for group in dict.fromkeys(name.partition(".")[0] for name in members if "." in name):
        fields[group] = _nested(
            {name.partition(".")[2]: v for name, v in members.items() if name.startswith(f"{group}.")}
        )
    return ak.zip(fields)


def write_tree(path, name, columns, *, rntuple=False, basket=None, compression=None, **objects):
    """`columns` holds arrays, and collections as dicts of members. A basket holds `basket` entries."""
    group = _nested if rntuple else ak.zip
    columns = {
        key: ak.to_packed(group(value) if isinstance(value, dict) else value)
        for key, value in columns.items()
    }
    entries = len(next(iter(columns.values())))
    with uproot.recreate(path, compression=compression or uproot.ZLIB(1)) as file:
        if rntuple:
            tree = file.mkrntuple(name, ak.Array(columns).layout.form)
        else:
            types = {key: value.type.content for key, value in columns.items()}
            tree = file.mktree(name, types, field_name=lambda outer, inner: f"{outer}.{inner}")
        for start in range(0, entries, basket or max(entries, 1)):
            tree.extend(
                {
                    key: ak.to_packed(value[start : start + (basket or entries)])
                    for key, value in columns.items()
                }
            )
        file.update(objects)
    return path


def _vectors(particles, dtype):
    members = {f"momentum.{axis}": particles[f"p{axis}"] for axis in "xyz"} | {"mass": particles.mass}
    return {name: as_type(values, dtype) for name, values in members.items()} | {
        "PDG": as_type(particles.pdg, np.int32)
    }


def podio_tracks(reco):
    extra = {"charge": reco.charge, "energy": _energy(reco)}
    return _vectors(reco, np.float32) | {name: as_type(values, np.float32) for name, values in extra.items()}


def references(rows, collection):
    """`collection` is a name, or the IDs themselves."""
    rows = as_type(rows, np.int32)
    ids = IDS[collection] if isinstance(collection, str) else collection
    return {"index": rows, "collectionID": as_type(as_type(rows, np.int64) * 0 + ids, np.uint32)}


def podio_links(links, form="link", tracks="ReconstructedParticles"):
    """The branches of links with the fields rec, sim, weight and, optionally, sim_id."""
    name = tracks.removesuffix("s") + ("Links" if form == "link" else "Associations")
    own = {"weight": as_type(links.weight, np.float32)}
    if form == "plain":
        return {name: own | {"recID": as_type(links.rec, np.uint32), "simID": as_type(links.sim, np.uint32)}}
    start, end = {
        "link": (f"_{name}_from", f"_{name}_to"),
        "association": (f"_{name}_rec", f"_{name}_sim"),
        "numbered": (f"{name}#0", f"{name}#1"),
    }[form]
    rec, sim = (
        (7, 1)
        if form == "numbered"
        else (tracks, links.sim_id if "sim_id" in links.fields else "MCParticles")
    )
    return {name: own, start: references(links.rec, rec), end: references(links.sim, sim)}


def write_podio(
    path,
    events,
    *,
    form="link",
    tracks="ReconstructedParticles",
    links=None,
    extra=None,
    cross_section=CROSS_SECTION,
    **options,
):
    """The links follow `reco.gen_index` unless given, and ScatteredElectronsTruth lists the tracks of electrons.

    `extra` adds or replaces branches; `options` are those of `write_tree`.
    """
    columns = {}
    if "gen" in events.fields:
        columns["MCParticles"] = _vectors(events.gen, np.float64) | {
            "generatorStatus": as_type(events.gen.status, np.int32)
        }
        if "parent1" in events.gen.fields:
            gen = events.gen
            parents = ak.Array([[_parents(row) for row in own] for own in gen.to_list()])
            counts = ak.num(parents, axis=2)
            ends = ak.Array([np.cumsum(own, dtype=int) for own in counts.to_list()])
            ranges = {"parents_begin": ends - counts, "parents_end": ends}
            columns["MCParticles"] |= {name: as_type(rows, np.uint32) for name, rows in ranges.items()}
            columns["MCParticles"] |= {f"vertex.{name[1]}": gen[name] for name in VERTEX}
            branch = "MCParticles#0" if form == "numbered" else "_MCParticles_parents"
            columns[branch] = references(ak.flatten(parents, axis=2), "MCParticles")
    if "reco" in events.fields:
        reco, rows = events.reco, ak.local_index(events.reco)
        columns[tracks] = podio_tracks(reco)
        electrons = rows[reco.pdg == 11]
        if "gen" in events.fields:
            if links is None:
                links = ak.zip({"rec": rows, "sim": reco.gen_index, "weight": 1.0})[reco.gen_index != -1]
            columns |= podio_links(links, form, tracks)
            electrons = electrons[ak.argsort(reco.gen_index[electrons])]
        subset = "ScatteredElectronsTruth" + ("#0" if form == "numbered" else "_objIdx")
        columns[subset] = references(electrons, 7 if form == "numbered" else tracks)
    if "weight" in events.fields:
        columns["EventHeader"] = {"weight": ak.singletons(as_type(events.weight, np.float64))}
    if cross_section is not None and options.get("rntuple"):
        columns["GPStringKeys"] = ak.Array([["GenCrossSection"]] * len(events))
        columns["GPStringValues"] = ak.Array([[[f"{cross_section:.8e} 0 -1 -1"]]] * len(events))
    elif cross_section is not None:
        columns["GenCrossSection"] = ak.Array(np.full(len(events), cross_section))
    return write_tree(path, "events", columns | (extra or {}), **options)


def _vertices(particles):
    """Each vertex's incoming rows, position and outgoing rows. A record without parents has one vertex."""
    if particles and "parent1" in particles[0]:
        found = {}
        for i, row in enumerate(particles):
            if _parents(row):
                found.setdefault(tuple(_parents(row)), ([row[name] for name in VERTEX], []))[1].append(i)
        return [(parents, *rest) for parents, rest in found.items()]
    beams = [i for i, row in enumerate(particles) if row["status"] == 4]
    return [(beams, [0.0] * 3, [i for i in range(len(particles)) if i not in beams])]


def _parents(row):
    return [row[name] for name in ("parent1", "parent2") if row[name] >= 0]


def write_hepmc_text(path, events, *, version=3, unit="GeV", compression=None, cross_section=CROSS_SECTION):
    """Written by HepMC3 itself."""
    scale = 1000 if unit == "MeV" else 1
    weights = events.weight.to_list() if "weight" in events.fields else None
    with pyhepmc.open(path, "w", format=f"hepmc{version}", precision=17) as file:
        for number, particles in enumerate(events.gen.to_list()):
            event = pyhepmc.GenEvent(getattr(pyhepmc.Units, unit.upper()), pyhepmc.Units.MM)
            event.event_number, made = number, []
            event.weights = [weights[number]] if weights else []
            for row in particles:
                px, py, pz, mass = (row[name] * scale for name in P4)
                energy = np.sqrt(px**2 + py**2 + pz**2 + mass**2)
                particle = pyhepmc.GenParticle((px, py, pz, energy), row["pdg"], row["status"])
                particle.generated_mass = mass
                made.append(particle)
                if "parent1" in row:
                    event.add_particle(particle)
            for incoming, position, outgoing in _vertices(particles):
                vertex = pyhepmc.GenVertex((*position, 0.0))
                for i in incoming:
                    vertex.add_particle_in(made[i])
                for i in outgoing:
                    vertex.add_particle_out(made[i])
                event.add_vertex(vertex)
            event.cross_section = estimate = pyhepmc.GenCrossSection()
            estimate.set_cross_section(cross_section, 0.0)
            file.write(event)
    if compression:
        path.write_bytes(COMPRESSORS[compression](path.read_bytes()))
    return path


def write_hepmc_tree(path, events, *, unit="GeV", extra=None, **options):
    """Without parent branches. Attributes, such as the cross section, need an RNTuple and `extra`."""
    gen, scale = events.gen, 1000 if unit == "MeV" else 1
    momenta = (gen.px, gen.py, gen.pz, _energy(gen))
    particles = {f"momentum.m_v{i}": values * scale for i, values in enumerate(momenta, 1)}
    particles |= {
        "pid": gen.pdg,
        "status": gen.status,
        "mass": gen.mass * scale,
        "is_mass_set": gen.status != 4,
    }
    columns = {"particles": particles, "momentum_unit": ak.Array(np.full(len(gen), unit == "GeV", np.int32))}
    columns["weights"] = ak.singletons(events.weight)
    if "parent1" in gen.fields:
        vertices = [_vertices(particles) for particles in gen.to_list()]
        links = ak.Array(
            [
                [
                    link
                    for v, (incoming, _, outgoing) in enumerate(own, 1)
                    for link in [(i + 1, -v) for i in incoming] + [(-v, i + 1) for i in outgoing]
                ]
                for own in vertices
            ]
        )
        positions = ak.Array([[position for _, position, _ in own] for own in vertices])
        columns |= {"links1": as_type(links["0"], np.int32), "links2": as_type(links["1"], np.int32)}
        columns["vertices"] = {f"position.m_v{i + 1}": positions[:, :, i] for i in range(3)}
    return write_tree(path, "hepmc3_tree", columns | (extra or {}), **options)


def write_eictree(path, events, *, weight="weight", cross_section=CROSS_SECTION, **options):
    gen = events.gen
    particles = {"id": gen.pdg, "KS": as_type(ak.where(gen.status == 4, 21, gen.status), np.int32)}
    particles |= {"px": gen.px, "py": gen.py, "pz": gen.pz, "m": as_type(gen.mass, np.float32)}
    if "parent1" in gen.fields:  # as converted from HepMC
        particles |= {"orig": gen.parent1 + 1, "orig1": gen.parent2 + 1}
        particles |= {"KS": gen.status} | {f"{name[1]}v": gen[name] for name in VERTEX}
    columns = {"particles": particles, weight: events.weight}
    return write_tree(path, "EICTree", columns, crossSection=str(cross_section / 1e6), **options)


def _cylindrical(particles):
    pt = np.hypot(particles.px, particles.py)
    return pt, np.arcsinh(particles.pz / pt), np.arctan2(particles.py, particles.px)


def write_delphes(path, events, *, extra=None, cross_section=CROSS_SECTION, **options):
    """A TRef is written as the plain number that it holds, and track angles keep double precision."""
    gen = events.gen
    ids = as_type(5000 - ak.local_index(gen), np.uint32)
    particle = {"PID": gen.pdg, "Status": gen.status, "fUniqueID": ids}
    particle |= {name.title(): as_type(gen[name], np.float32) for name in P4}
    if "parent1" in gen.fields:
        particle |= {"M1": gen.parent1, "M2": gen.parent2}
        particle |= {name[1].upper(): gen[name] for name in VERTEX}
    weight = as_type(ak.singletons(events.weight), np.float32)
    columns = {
        "Particle": particle,
        "Event": {"Weight": weight, "CrossSection": ak.full_like(weight, cross_section)},
    }
    if "reco" in events.fields:
        reco = events.reco
        track = dict(zip(("PT", "Eta", "Phi"), _cylindrical(reco), strict=True))
        track |= {"PID": reco.pdg, "Charge": as_type(reco.charge, np.int32), "Mass": reco.mass}
        track["Particle"] = as_type(ak.where(reco.gen_index == -1, 0, 5000 - reco.gen_index), np.uint32)
        columns["Track"] = track
        electrons = ak.zip({name: track[name] for name in ("PT", "Particle")})[reco.pdg == 11]
        electrons = electrons[ak.argsort(electrons.Particle, ascending=False)]
        columns["Electron"] = {name: electrons[name] for name in electrons.fields}
    return write_tree(path, "Delphes", columns | (extra or {}), **options)


def write_ntuple(
    path,
    events,
    *,
    coordinates=("px", "py", "pz"),
    kind="TTree",
    pairs=False,
    sides=("true", "reco"),
    beams=False,
    momentum_unit="GeV",
    angle_unit="rad",
):
    """The scattered electron and the charged hadrons. Returns the path and its ColumnMap.

    `kind` is TTree, RNTuple or Parquet. With `pairs` a row is a pair, and every true hadron needs a track.
    """
    gen, rows = events.gen, ak.local_index(events.gen)
    charged = ak.unflatten(charge_of(ak.to_numpy(ak.flatten(gen.pdg))) != 0, ak.num(gen))
    electron = rows[(gen.status == 1) & (gen.pdg == 11)][:, :1]
    hadrons = rows[(gen.status == 1) & (abs(gen.pdg) > 100) & charged]
    particles = {"true": {"electron": gen[electron][:, 0], "hadron": gen[hadrons]}}
    if beams:
        particles["true"] |= {"lepton_beam": gen[:, 0], "hadron_beam": gen[:, 1]}
    columns, table = (
        {"w": events.weight},
        {"weight": "w", "momentum_unit": momentum_unit, "angle_unit": angle_unit},
    )
    if "reco" in sides:
        reco = events.reco
        tracks = reco[abs(reco.pdg) > 100]
        tracks = tracks[ak.argsort(tracks.gen_index)] if pairs else tracks
        particles["reco"] = {"electron": reco[reco.gen_index == electron[:, 0]][:, 0], "hadron": tracks}
    for side in sides:
        table[side] = {}
        for role, particle in particles[side].items():
            scale, angle = (
                (1000 if momentum_unit == "MeV" else 1),
                (180 / np.pi if angle_unit == "deg" else 1),
            )
            values = {axis: particle[axis] * scale for axis in P4[:3]}
            if not role.endswith("beam"):
                pt, eta, phi = _cylindrical(particle)
                values |= {
                    "p": np.hypot(pt, particle.pz) * scale,
                    "pt": pt * scale,
                    "eta": eta,
                    "phi": phi * angle,
                }
                values["theta"] = np.arctan2(pt, particle.pz) * angle
            values["pdg"] = particle.pdg
            names = (*(P4[:3] if role.endswith("beam") else coordinates), "pdg")
            table[side][role] = {name: f"{side}_{role}_{name}" for name in names}
            columns |= {f"{side}_{role}_{name}": values[name] for name in names}
    if len(sides) == 2 and not pairs:
        both = ak.cartesian([tracks.gen_index, hadrons], nested=True)
        columns["match"] = ak.fill_none(ak.firsts(ak.local_index(both)[both["0"] == both["1"]], axis=2), -1)
        table["reco"]["hadron"]["match"] = "match"
    if pairs:
        columns = dict(zip(columns, map(ak.flatten, ak.broadcast_arrays(*columns.values())), strict=True))
    if kind == "Parquet":
        ak.to_parquet(ak.Array(columns), path, extensionarray=False, row_group_size=64)
    else:
        write_tree(path, "ntuple", columns, rntuple=kind == "RNTuple")
    return path, ColumnMap.parse(table, "the test's map")


PODIO_WRITERS = {
    f"podio-{form}-{kind}": partial(write_podio, form=form, rntuple=kind == "RNTuple")
    for form in RELATION_FORMS
    for kind in ("TTree", "RNTuple")
}
RECO_WRITERS = PODIO_WRITERS | {"delphes": write_delphes}
"""The formats that hold truth and tracks."""
WRITERS = RECO_WRITERS | {
    "hepmc3": write_hepmc_text,
    "hepmc3-MeV-zstd": partial(write_hepmc_text, unit="MeV", compression="zstd"),
    "hepmc2-gzip": partial(write_hepmc_text, version=2, compression="gzip"),
    "hepmc2-MeV": partial(write_hepmc_text, version=2, unit="MeV"),
    "hepmc-tree": write_hepmc_tree,
    "hepmc-tree-MeV": partial(write_hepmc_tree, unit="MeV"),
    "eictree": write_eictree,
}
"""The formats that hold the whole record and need no column map."""
