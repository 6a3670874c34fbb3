import awkward as ak
import numpy as np
import pytest
import uproot
import vector

from qstar_coffea.simulation import generate


class Written:
    """A file, read back with uproot alone."""

    def __init__(self, path, record=None):
        self.path, self.record = path, record
        with uproot.open(path) as file:
            self.branches = file["events"].arrays(how=dict)
        self.pdg, self.status = self["MCParticles.PDG"], self["MCParticles.generatorStatus"]
        self.p = self.momenta("MCParticles")
        self.final = self.p[self.status == 1]
        self.proton, self.lepton = self.p[:, 0], self.p[:, 1]
        self.scattered_row = ak.argmax(
            (self.status == 1) & (self.pdg == self.pdg[:, 1]), axis=1, keepdims=True
        )
        self.scattered = self.p[self.scattered_row][:, 0]
        self.Q2 = -(self.lepton - self.scattered).tau2

    def __getitem__(self, branch):
        return self.branches[branch]

    def momenta(self, collection):
        members = {f"p{axis}": f"momentum.{axis}" for axis in "xyz"} | {"mass": "mass"}
        columns = {k: ak.values_astype(self[f"{collection}.{m}"], np.float64) for k, m in members.items()}
        return vector.zip(columns).to_xyzt()

    def imbalance(self):
        """The largest breach of four-momentum conservation, in GeV."""
        beams = self.lepton + self.proton
        return max(ak.max(abs(ak.sum(getattr(self.final, c), axis=1) - getattr(beams, c))) for c in "xyzt")


@pytest.fixture(scope="session")
def read():
    return Written


@pytest.fixture(scope="session")
def make(tmp_path_factory):
    def make(n, **options):
        path = tmp_path_factory.mktemp("generated") / "events.root"
        return Written(path, generate(path, n, **options))

    return make


@pytest.fixture(scope="session")
def head_on(make):
    return make(600)


@pytest.fixture(scope="session")
def realistic(make):
    return make(600, seed=2, crossing_angle=-0.025, divergence=True, momentum_spread=True, reco=True)
