import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    from skies import SHARED

    if not (SHARED / "data").is_dir():
        pytest.skip("the outside data are not in ../shared")
    return SHARED / "data"


@pytest.fixture(scope="session")
def reference(shared):
    from skies import load_reference

    return load_reference()


@pytest.fixture(scope="module")
def chromium():
    import browser

    with browser.chromium() as running:
        yield running
