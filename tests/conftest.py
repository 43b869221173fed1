import os
from pathlib import Path

import pytest
from hypothesis import settings

# One BLAS thread: the tests run beside servers and each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture
def data_file():
    """Return the path of a public data set, or skip where the sets are not at hand."""

    def find(name):
        path = SHARED_DATA / name
        if not path.exists():
            pytest.skip(f"needs the public data set {name} in ../shared/data; see docs/data.md")
        return path

    return find


@pytest.fixture(scope="session")
def service():
    """Return a running service that tests share, each with plants of its own."""
    from tests.service.harness import Service

    with Service() as running:
        yield running
        assert '"exception"' not in running.log, running.log
