"""Whom a server is for. Plain `panel serve` listens on every interface, though nobody asked."""

import argparse
import os
import sys
from ipaddress import ip_address
from typing import Any

LOCAL_ONLY = (
    "This dashboard serves only the machine that it runs on, at localhost. To let others in, start "
    "it with `--address` and `--allow-websocket-origin`."
)


def given_options(words: list[str]) -> argparse.Namespace:
    """Those of `panel serve` that say where and how it listens."""
    parser = argparse.ArgumentParser(add_help=False)
    for name in ("--address", "--unix-socket", "--allow-websocket-origin", "--port", "--num-procs"):
        parser.add_argument(name)
    end = words.index("--args") if "--args" in words else len(words)
    return parser.parse_known_args(words[:end])[0]


def _is_loopback(address: str) -> bool:
    try:
        return ip_address(address.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return False


def is_admitted(request: Any) -> bool:
    """Whether it comes from this machine, or the server was given an address or an origin."""
    given = given_options(sys.orig_argv)
    origins = given.allow_websocket_origin or os.environ.get("BOKEH_ALLOW_WS_ORIGIN")
    if given.address or given.unix_socket or origins:
        return True
    # With --use-xheaders the first is whatever the client claims, and the second may be a proxy.
    return _is_loopback(request.remote_ip) and _is_loopback(request.connection.context.address[0])
