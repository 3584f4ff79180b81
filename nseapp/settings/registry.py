"""The one list of estimators, by the name that `method` takes.

Settings must know the names, but the estimators are built on top of settings. So the list is
here, and their package is imported only when it is first read.
"""

from importlib import import_module
from typing import Any

_METHODS: dict[str, Any] = {}


def register(method: Any) -> None:
    """Make a `pipeline.method.Method` known everywhere, under its `name`."""
    _METHODS[method.name] = method


def methods() -> dict[str, Any]:
    """Every known method, the simplest first."""
    import_module("nseapp.methods")
    return dict(sorted(_METHODS.items(), key=lambda item: item[1].rank))
