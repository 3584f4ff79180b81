"""The needlet spectral estimator of Faÿ et al. (2008). See docs/api.md.

The names in `__all__` are the public API. Every submodule is private.
"""

from importlib import import_module
from typing import Any

from ._version import __version__

# Imported on first use, so that the command line loads no plotting library that it does not need.
_HOMES = {
    "Experiment": "settings",
    "Settings": "settings",
    "InputError": "errors",
    "load_run": "files.runs",
    "save_run": "files.runs",
    "estimate": "pipeline.run",
    "Result": "pipeline.result",
    "monte_carlo": "studies.monte_carlo",
    "tune": "studies.tuning",
    "save_result": "exports.results",
    "save_weights": "exports.weight_maps",
    "plot_spectrum": "plots.elements",
    "plot_windows": "plots.elements",
    "plot_weights": "plots.elements",
    "prolate_window": "engine.windows",
    "tophat_window": "engine.windows",
    "needlet_window": "engine.windows",
}
__all__ = ["__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'nseapp' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
