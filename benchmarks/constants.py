"""How much the engine's chosen constants matter: each is halved and doubled in turn.

It prints the largest change, in any band with 50 modes, of five small runs that have sharp and
tapered masks, red noise, plain and pure B, and both kinds of edges. Error bars are analytic, so
that their constants show. depth.py measures the contrast at which shallow sky is masked.
"""

import sys

import common
import numpy as np
import skies

import nseapp
from nseapp.engine import constants

# Those that take part in these runs.
NAMES = """NEGLIGIBLE TOLERANCE ROUGH COARSE_LMAX EDGE_LMAX RINGS STEEP_DEPTH RINGING BLUR MARGIN
    UNSHARED_LEAK LEAK_COUNTS DIPOLE_REACH PROBES_PER_MAP MOST_PROBES PROBE_PRECISION
    LARGEST_SCALES FAR_LEAK DRIFT LEAST_OVERLAP WELL_MEASURED BIN_WIDTH"""
QUICK = common.untapered(skies.paper_preset("quick")).replace(method="decoupled", threshold=0.5)
COMMON = dict(nside=64, apodize=5, beam=60, polarisation=True)
POLARISED = skies.paper_settings(
    fields="EB", spectrum="planck2018", method="decoupled", threshold=0.5,
    errors="analytic", bands=[[41, 60], [61, 90]],
    experiments=[
        COMMON | dict(name="wide", mask=dict(galaxy=0.7), noise=dict(uk_arcmin=4, pattern="scan")),
        COMMON | dict(name="patch", mask=dict(discs=[[300, -50, 30]]),
                      noise=dict(uk_arcmin=1, knee=50, slope=-2)),
    ],
)  # fmt: skip
RUNS = [
    QUICK.replace(errors="analytic", bands=[QUICK.bands[j] for j in (1, 5, 10, 15, 19)]),
    POLARISED,
    QUICK.replace(errors="analytic", bands=QUICK.bands[5:15:4], edges="weighted", threshold=0.05),
    POLARISED.replace(purify_b=True, edges="weighted", threshold=0.05),
    POLARISED.replace(method="pcl-weighted"),
]


def numbers():
    """Rows of band powers, error bars and modes."""
    skies.forget()
    results = map(nseapp.estimate, RUNS)
    spectra = [s for result in results for pair in result.pairs for s in result.of(pair).values()]
    return np.hstack([(s.power, s.error, s.modes) for s in spectra])


def scaled(value, factor):
    if not isinstance(value, tuple):
        return type(value)(factor * value)
    parts = [scaled(part, factor) for part in value]
    return getattr(value, "_make", tuple)(parts)


def put(name, value):
    """Into every module that has imported it."""
    for module in list(sys.modules.values()):
        if module.__name__.startswith("nseapp.") and name in vars(module):
            setattr(module, name, value)


power, error, modes = numbers()
use = modes >= 50
rows = []
for name in NAMES.split():
    value = getattr(constants, name)
    varied = []
    for factor in (0.5, 2):
        put(name, scaled(value, factor))
        varied.append(numbers()[:, use])
    put(name, value)
    powers, errors, _ = np.swapaxes(varied, 0, 1)
    shift = np.abs((powers - power[use]) / error[use]).max()
    growth = np.abs(errors / error[use] - 1).max()
    rows.append([name, value, f"{shift:.3f}", f"{100 * growth:.1f} %"])
common.print_table(["constant", "value", "band power, in error bars", "error bar"], rows)
