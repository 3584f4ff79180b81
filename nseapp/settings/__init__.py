"""The frozen settings behind the sliders, the link, the run file and the command line.

Making settings checks them, but touches no file: a `File` is only a name until it is located.
"""

from .run import METHODS, Experiment, Settings
from .sources import SPECTRA, Array, File, Mask, Noise, Table

__all__ = [
    "METHODS",
    "SPECTRA",
    "Array",
    "Experiment",
    "File",
    "Mask",
    "Noise",
    "Settings",
    "Table",
]
