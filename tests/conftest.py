import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def corpus():
    """The folder of large real layers, which is not part of the repository."""
    folder = os.environ.get("GEOSPATREG_CORPUS")
    if not folder or not Path(folder).is_dir():
        pytest.skip("GEOSPATREG_CORPUS is not set")
    return Path(folder)
