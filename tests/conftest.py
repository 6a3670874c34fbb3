import gc
import os
import shutil
import tempfile
from contextlib import ExitStack
from functools import cache
from importlib.resources import files
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings
from servers import Http, XRootD

import qstar_coffea as qc
from qstar_coffea.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure():
    paths = [str(Path(__file__).with_name("startup")), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))


def pytest_collection_modifyitems(items):
    """The longest tests come first, and those that share a slow fixture stay in one of the test processes."""
    sharing = {
        item.path for item in items if {"client", "plainly_opened"} & set(getattr(item, "fixturenames", ()))
    }
    items.sort(key=lambda item: (item.path not in sharing, item.path.name != "test_manual.py"))


def pytest_collection_finish():
    """The libraries' objects live to the end, and walking them again and again is slow."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def real_data():
    """The folder of public EIC files, which the project does not ship."""
    if not os.environ.get("QSTAR_TEST_DATA"):
        pytest.skip("QSTAR_TEST_DATA is not set")
    return Path(os.environ["QSTAR_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def plainly_opened(real_data):
    """A real file as uproot opens it by itself, which takes seconds for thousands of branches."""
    import uproot

    with ExitStack() as stack:
        yield cache(lambda name: stack.enter_context(uproot.open(real_data / name)))


@pytest.fixture(scope="session")
def sample():
    """The Pythia sample in the package."""
    return Path(str(files("qstar_coffea") / "data" / "demo.edm4hep.root"))


@pytest.fixture(scope="session")
def qstar():
    """Run the command line in this process. A traceback fails the test."""
    return lambda *args: CliRunner().invoke(main, [str(arg) for arg in args], catch_exceptions=False)


@pytest.fixture(scope="session")
def sample_folder(sample, tmp_path_factory):
    """The default analysis of the sample, with a skim and no report. Tests must not change it."""
    folder = tmp_path_factory.mktemp("sample") / "out"
    qc.run(sample, folder, skim=True, report=False)
    return folder


@pytest.fixture(scope="session")
def sample_result(sample_folder):
    return qc.Result.load(sample_folder)


@pytest.fixture(scope="session")
def client():
    """A dask cluster of two processes."""
    from qstar_coffea.execution.clusters import local_cluster

    with local_cluster(2) as client:
        yield client


@pytest.fixture(scope="session")
def write_part(sample):
    """Write a range of the sample's events to a new file, in baskets of 100."""
    import awkward as ak
    import numpy as np

    from qstar_coffea.simulation import truth_collections, write_events

    with qc.open_source(sample) as source:
        gen = ak.materialize(source.events().gen)
    gen = ak.with_field(gen, 0.0, "charge")

    def write(path, start, stop, cross_section=39_000.0, weight=1.0, change=lambda gen: gen):
        blocks = [change(gen[first : min(first + 100, stop)]) for first in range(start, stop, 100)]
        sigma = {"GenCrossSection": np.full(100, cross_section)} if cross_section else {}
        batches = [truth_collections(b, weight) | {k: v[: len(b)] for k, v in sigma.items()} for b in blocks]
        path.parent.mkdir(exist_ok=True)
        write_events(path, batches)
        return path

    return write


@pytest.fixture(scope="session")
def parts(write_part, tmp_path_factory):
    """Three files of 400 events. Tests must not change them."""
    folder = tmp_path_factory.mktemp("parts")
    return [write_part(folder / f"part {i}.root", 400 * i, 400 * (i + 1)) for i in range(3)]


@pytest.fixture(scope="session")
def parts_result(parts):
    return qc.run(parts)


@pytest.fixture(scope="session")
def served(parts):
    """A folder for servers, with the parts. Not under pytest's own, which xrootd's unprivileged user cannot enter."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o777)
        (folder / "parts").mkdir()
        for i, part in enumerate(parts):
            shutil.copy(part, folder / f"parts/p{i}.root")
        yield folder


@pytest.fixture
def http(served):
    with Http(served) as server:
        yield server


@pytest.fixture(scope="session")
def xrootd(served):
    pytest.importorskip("XRootD")
    if not shutil.which("xrootd"):
        pytest.skip("no xrootd server is installed")
    with XRootD(served) as server:
        yield server
