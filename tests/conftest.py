import asyncio
import gc
import logging
import os
import sys
import tempfile

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["NSEAPP_DISK_CACHE_MB"] = "0"  # No test may use the user's own cache.

import pytest
from hypothesis import HealthCheck, settings

from nseapp.settings import Settings
from nseapp.support.cache import Cache

gc.set_threshold(20_000, 20, 50)  # With so many libraries loaded, collecting is a twentieth of all.

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")

# One worker builds the static site, which compiles the engine and fills `warm_cache`. Meanwhile the
# other takes tests that need no compiled loop, or that need some which the site does not. So fewer
# loops are compiled twice. The order changes only how long a fresh clone's first run takes.
FIRST = (
    "test_site.py", "test_links.py", "test_windows.py", "test_worker.py", "test_weighing.py",
    "test_narrow_band.py", "test_ground.py", "test_pixels.py", "test_closed_forms.py",
    "test_cluster.py", "test_package.py",
)  # fmt: skip


def pytest_collection_modifyitems(items):
    """Modules with a browser are the longest. They go early, so that the workers end together."""
    longest = {item.path for item in items if "chromium" in item.fixturenames}
    places = {name: place for place, name in enumerate(FIRST)}
    items.sort(key=lambda item: (places.get(item.path.name, len(FIRST)), item.path not in longest))


@pytest.fixture(scope="session")
def warm_cache(tmp_path_factory, worker_id):
    """The environment of one cache on disk, in which all workers share the lessons' scenes."""
    folder = tmp_path_factory.getbasetemp()
    home = str(folder if worker_id == "master" else folder.parent)
    return {"XDG_CACHE_HOME": home, "HOME": home, "NSEAPP_DISK_CACHE_MB": "500"}


@pytest.fixture(scope="module", autouse=True)
def nothing_left_for_the_next_module():
    """What is cached under a patch must not reach whichever module a worker takes next."""
    yield
    for name, module in list(sys.modules.items()):
        for item in vars(module).values() if name.startswith("nseapp.") else ():
            if isinstance(item, Cache):
                item.reset()
            elif name.startswith("nseapp.lessons.") and hasattr(item, "cache_clear"):
                item.cache_clear()


@pytest.fixture(scope="session")
def shared():
    from skies import DATA

    if not DATA.is_dir():
        pytest.skip("the outside data are absent: see docs/architecture.md")
    return DATA


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With $NSEAPP_NO_SKIPS, which CI sets where the outside data are at hand, a skip fails."""
    report = yield
    if report.skipped and os.environ.get("NSEAPP_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"It skipped: {report.longrepr}"
    return report


@pytest.fixture(scope="module")
def firefox():
    import browser

    if not browser.firefox_binary():
        pytest.skip("there is no Firefox: install one, or set $FIREFOX")
    with browser.firefox() as running:
        yield running


@pytest.fixture(scope="module")
def chromium():
    import browser

    with browser.chromium() as running:
        yield running


@pytest.fixture
def browserless(tmp_path_factory, monkeypatch, caplog):
    """Opens the dashboard in this process. It cannot share a module with `chromium`."""
    import skies
    from browserless import Page

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("uploads")))
    pages = []

    def open_page(query="tab=explore", run=skies.TINY, **options):
        pages.append(
            Page(
                runner.get_loop(), run if isinstance(run, Settings) else str(run), query, **options
            )
        )
        return pages[-1]

    with asyncio.Runner() as runner:
        yield open_page
        for page in pages:
            page.close()
    assert [one for one in caplog.get_records("call") if one.levelno >= logging.ERROR] == []
