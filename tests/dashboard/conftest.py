import os
import re
import sys
from typing import NamedTuple

import pytest
import skies
from browser import Tab, server


class Served(NamedTuple):
    process: object
    url: str


@pytest.fixture(scope="session")
def served(tmp_path_factory, warm_cache):
    """Plain `panel serve` on tests/tiny.toml, for every test that needs no server of its own."""
    folder = tmp_path_factory.mktemp("server")
    command = sys.executable, "-m", "panel", "serve", skies.ROOT / "nseapp/app.py"
    with (
        (folder / "log").open("w") as log,
        server(
            "--address=127.0.0.1",
            "--unused-session-lifetime=30000",
            command=command,
            last=("--args", str(skies.TINY)),
            env=os.environ | warm_cache | {"TMPDIR": str(folder)},
            stderr=log,
        ) as running,
    ):
        yield Served(*running)
    assert not re.search("The dashboard failed|RuntimeWarning", (folder / "log").read_text())


@pytest.fixture
def visit(chromium, served):
    """Opens the page in Chromium. Where `browserless` will do, it is much quicker."""
    tabs = []

    def open_tab(query="tab=explore", size=(1440, 900), **options):
        tabs.append(Tab(chromium, f"{served.url}?{query}", size, **options))
        return tabs[-1]

    yield open_tab
    for tab in tabs:
        tab.page.close()
    assert [problem for tab in tabs for problem in tab.problems] == []
