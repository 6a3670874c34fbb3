import os
from importlib.resources import files
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from qstar_coffea.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public EIC files, which the project does not ship."""
    if not os.environ.get("QSTAR_TEST_DATA"):
        pytest.skip("QSTAR_TEST_DATA is not set")
    return Path(os.environ["QSTAR_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def sample():
    """The Pythia sample in the package."""
    return Path(str(files("qstar_coffea") / "data" / "demo.edm4hep.root"))


@pytest.fixture(scope="session")
def qstar():
    """Run the command line in this process. A traceback fails the test."""
    return lambda *args: CliRunner().invoke(main, [str(arg) for arg in args], catch_exceptions=False)
