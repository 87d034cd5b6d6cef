import os

import pytest
from hypothesis import HealthCheck, settings

# Two test processes share two cores; threads inside BLAS would only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def cluster():
    """Two worker processes on loopback. Tests that use them belong to the xdist group "dask"."""
    from distributed import LocalCluster

    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **settings) as started:
        yield started


@pytest.fixture
def client(cluster):
    from distributed import Client

    with Client(cluster) as connected:
        yield connected


@pytest.fixture(autouse=True, scope="session")
def _dask_without_threads():
    """They only slow down small frames. A `client` takes over while it is open."""
    import dask

    with dask.config.set(scheduler="sync"):
        yield
