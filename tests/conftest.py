import os
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(20261220)


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's measurements, which are not part of this project."""
    folder = os.environ.get("RADIOTRACK_REAL_DATA")
    if not folder:
        pytest.skip("set RADIOTRACK_REAL_DATA to test against published measurements")
    return Path(folder)
