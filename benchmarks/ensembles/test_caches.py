"""Every change of one key, under every kind of method."""

import pytest
from changes import BASE, OF_REAL, OF_RUN, OF_SIMULATED, assert_warm_is_cold


@pytest.mark.parametrize("method", ["paper", "decoupled", "cross-decoupled", "pcl-weighted"])
def test_any_one_change_gives_warm_what_it_gives_cold(method, monkeypatch):
    assert_warm_is_cold(BASE.replace(method=method), OF_RUN + OF_REAL + OF_SIMULATED, monkeypatch)
