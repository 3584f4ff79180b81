"""Whom plain `panel serve` admits. The requests are stand-ins, so nothing leaves this machine."""

import sys
from types import SimpleNamespace as Named

import pytest

from nseapp.support.audience import is_admitted

OTHER = "192.0.2.7"


@pytest.mark.parametrize(
    ("options", "claimed", "peer", "admitted"),
    [
        ("", "127.0.0.1", "127.0.0.1", True),
        ("", "::1", "::1", True),
        ("", "::ffff:127.0.0.1", "::ffff:127.0.0.1", True),
        ("--port 80", OTHER, OTHER, False),
        ("--use-xheaders", "127.0.0.1", OTHER, False),
        ("--use-xheaders", OTHER, "127.0.0.1", False),
        ("--args --address x", OTHER, OTHER, False),
        ("--address 0.0.0.0", OTHER, OTHER, True),
        ("--allow-websocket-origin=lecture.local:5006", OTHER, OTHER, True),
    ],
)
def test_other_machines_must_have_been_asked_for(options, claimed, peer, admitted, monkeypatch):
    monkeypatch.setattr(sys, "orig_argv", f"python -m panel serve app.py {options}".split())
    monkeypatch.delenv("BOKEH_ALLOW_WS_ORIGIN", raising=False)
    request = Named(remote_ip=claimed, connection=Named(context=Named(address=(peer, 1))))
    assert is_admitted(request) == admitted
