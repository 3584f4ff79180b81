"""Brute-force ensembles, which `make validate` runs. They use the helpers in tests/."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["NSEAPP_DISK_CACHE_MB"] = "0"

import pytest
import skies


@pytest.fixture(scope="module", autouse=True)
def nothing_left_for_the_next_module():
    yield
    skies.forget()
