import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """Public data sets, which are no part of the repository."""
    folder = Path(os.environ.get("STREAMBOPE_DATA", ""))
    if not (folder / "obd").is_dir():
        pytest.skip("set STREAMBOPE_DATA to a folder with the public data sets")
    return folder
