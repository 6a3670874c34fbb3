import awkward as ak
import numpy as np
import pytest
import vector

from qstar_coffea.detector.beam_effects import BeamWidths, move_to_beams, real_beams
from qstar_coffea.kinematics.beams import Beams


def flat(p, mass):
    return vector.array(
        {"px": np.asarray(p.x), "py": np.asarray(p.y), "pz": np.asarray(p.z), "mass": np.asarray(mass)}
    )


def test_crossing_angle_alone(make):
    events = make(200, crossing_angle=-0.025)
    nominal = Beams.collider(18, 275, crossing_angle=-0.025)
    for component in "xyzt":
        assert np.allclose(
            getattr(events.proton, component), getattr(nominal.hadron, component), rtol=0, atol=1e-7
        )
        assert np.allclose(
            getattr(events.lepton, component), getattr(nominal.lepton, component), rtol=0, atol=1e-7
        )
    assert events.imbalance() < 1e-7
    assert ak.min(events.Q2) > 16


def test_widths_of_the_eic_at_18x275(realistic):
    lepton, proton = realistic.lepton, realistic.proton
    angles = [ak.std(getattr(beam, axis) / beam.z) for beam in (lepton, proton) for axis in "xy"]
    assert angles == pytest.approx([202e-6, 187e-6, 150e-6, 150e-6], rel=0.1)
    assert [ak.std(lepton.mag) / 18, ak.std(proton.mag) / 275] == pytest.approx([10.9e-4, 6.8e-4], rel=0.1)
    assert realistic.imbalance() < 1e-7


def test_displaced_vertices_turn_with_the_momenta(realistic):
    vertex = vector.zip({axis: realistic[f"MCParticles.vertex.{axis}"] for axis in "xyz"})
    first_daughter = realistic["MCParticles.daughters_begin"][kaons := realistic.pdg == 310]
    flight = vertex[realistic["_MCParticles_daughters.index"][first_daughter]] - vertex[kaons]
    angles = ak.flatten(flight.deltaangle(realistic.p[kaons].to_xyz()))
    assert len(angles) > 50 and np.median(angles) < 1e-3


@pytest.mark.parametrize("width", range(6))
def test_each_effect_by_itself_on_stored_events(head_on, width):
    mass = head_on["MCParticles.mass"]
    old = Beams(flat(head_on.lepton, mass[:, 1]), flat(head_on.proton, mass[:, 0]))
    p = flat(ak.flatten(head_on.final), ak.flatten(mass[head_on.status == 1]))
    event = np.repeat(np.arange(600), np.asarray(ak.num(head_on.final)))
    sizes = 1e-3 * np.eye(6)[width]
    new = real_beams(old, BeamWidths(tuple(sizes[:4]), tuple(sizes[4:])), np.ones((600, 6)))
    changes = [abs(getattr(b, axis)[0] / b.z[0]) for b in (new.lepton, new.hadron) for axis in "xy"]
    changes += [new.lepton.mag[0] / old.lepton.mag[0] - 1, new.hadron.mag[0] / old.hadron.mag[0] - 1]
    assert changes == pytest.approx(sizes, abs=1e-9)

    moved = move_to_beams(p, event, old, new)
    for c in "xyzt":
        total = getattr(new.lepton, c) + getattr(new.hadron, c)
        assert np.allclose(np.bincount(event, getattr(moved, c)), total, rtol=0, atol=1e-7)
    # Each particle keeps its share of the lepton's light-cone momentum, up to the change of √s.
    shares = [b.hadron[event].dot(k) / b.hadron.dot(b.lepton)[event] for b, k in ((old, p), (new, moved))]
    assert np.allclose(*shares, rtol=2e-3 if width >= 4 else 1e-6)
