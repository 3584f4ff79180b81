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
    from skies import DATA

    if not DATA.is_dir():
        pytest.skip("the outside data are absent: see the README")
    return DATA


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With $NSEAPP_NO_SKIPS, which CI sets where the outside data are at hand, a skip fails."""
    report = yield
    if report.skipped and os.environ.get("NSEAPP_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"It skipped: {report.longrepr}"
    return report


@pytest.fixture(scope="module")
def chromium():
    import browser

    with browser.chromium() as running:
        yield running
