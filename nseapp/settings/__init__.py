"""The frozen settings behind the sliders, the link, the run file and the command line.

Making settings checks them, but touches no file: a `File` is only a name until it is located.
"""

from .channel import Channel
from .experiment import Experiment
from .masks import Mask
from .noise import Noise
from .run import Settings
from .sources import SPECTRA, Array, File, Table

__all__ = [
    "SPECTRA",
    "Array",
    "Channel",
    "Experiment",
    "File",
    "Mask",
    "Noise",
    "Settings",
    "Table",
]
