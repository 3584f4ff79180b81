import os
import re
import sys

import pytest
import skies
from browser import Tab, from_the_paper, server


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """The URL, and the folder in which the server keeps uploads."""
    folder = tmp_path_factory.mktemp("server")
    command = sys.executable, "-m", "panel", "serve", skies.ROOT / "nseapp/app.py"
    options = "--address", "127.0.0.1"
    expiry = "--unused-session-lifetime", "5000", "--check-unused-sessions", "500"
    with (folder / "log").open("w") as log:
        environment = os.environ | {"TMPDIR": str(folder)}
        with server(
            *options,
            *expiry,
            command=command,
            env=environment,
            stderr=log,
            last=("--args", "quick"),
        ) as (_, url):
            yield url, folder
    assert not re.search("The dashboard failed|RuntimeWarning", (folder / "log").read_text())


@pytest.fixture
def visit(chromium, served):
    tabs = []

    def open_tab(query="scenario=quick", size=(1440, 900), url=served[0], **options):
        tabs.append(Tab(chromium, f"{url}?{from_the_paper(query)}", size, **options))
        return tabs[-1]

    yield open_tab
    for tab in tabs:
        tab.page.close()
    assert [problem for tab in tabs for problem in tab.problems] == []
