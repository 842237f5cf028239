import os
from pathlib import Path

# SciPy reads this when it is first imported. Without it, one estimator check skips.
os.environ.setdefault("SCIPY_ARRAY_API", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets that doc/data.rst describes."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SKLEARN_MML_DATA", default))
    if not folder.is_dir():
        pytest.skip(
            "the public data sets are absent; set SKLEARN_MML_DATA to their folder"
        )
    return folder
