"""How much the engine's chosen constants matter: each is halved and doubled in turn.

It prints the largest change, in any band with 50 modes, of four small runs that have sharp and
tapered masks, red noise, plain and pure B, and both kinds of edges. Error bars are analytic, so
that their constants show. depth.py measures the contrast at which shallow sky is masked.
"""

from importlib import import_module

import common
import numpy as np
import skies

import nseapp

CONSTANTS = {
    "engine.instrument.purity": "_SMOOTH _RINGING _BLUR _MARGIN",
    "engine.instrument.noise": "_STEEP",
    "engine.needlets.grid": "_LEAST_RINGS _FINE_RINGS",
    "engine.needlets.smoothing": "_TOLERANCE _MOST_FOLDS",
    "engine.needlets.coverage": "_CROSSTALK _RANGE_PER_MEDIAN",
    "engine.response.coupling": "_EDGE_LMAX",
    "engine.response.dipole": "_LEAST_REACH _PATCH_REACH",
    "engine.response.exact_leak": "_LEAST_LOSS _LEAST_WHITE _LARGEST_SCALES",
    "engine.response.leak_model": "_SAME_FIELD _OTHER_FIELD _LARGE_SCALES",
    "engine.response.tally": "_PRECISION _MOST_SKIES _FEW_MODES _TYPICAL_SPREAD _TYPICAL_SHARE",
    "engine.response.calibration": "_LEAST_LIKENESS",
    "engine.response.response": "_SCALE_ERROR _EXCHANGE_ERROR _POLARISED_ERROR",
    "engine.response.decoupling": "_ROUGHNESS _TILT _RUNNING",
    "engine.covariance.analytic": "_LEAST_OVERLAP",
    "engine.covariance.narrow_kernel": "_OUTLINE_LMAX",
    "engine.pseudo_cl": "_WELL_MEASURED _BIN_WIDTH",
}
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
    POLARISED.replace(purify_b=True, edges="weighted", threshold=0.05),
    POLARISED.replace(method="pcl-weighted"),
]


def numbers():
    """Rows of band powers, error bars and modes."""
    skies.forget()
    results = map(nseapp.estimate, RUNS)
    spectra = [s for result in results for pair in result.pairs for s in result.of(pair).values()]
    return np.hstack([(s.power, s.error, s.modes) for s in spectra])


power, error, modes = numbers()
use = modes >= 50
rows = []
for home, names in CONSTANTS.items():
    module = import_module(f"nseapp.{home}")
    for name in names.split():
        value = getattr(module, name)
        varied = []
        for factor in (0.5, 2):
            setattr(module, name, type(value)(factor * value))
            varied.append(numbers()[:, use])
        setattr(module, name, value)
        powers, errors, _ = np.swapaxes(varied, 0, 1)
        shift = np.abs((powers - power[use]) / error[use]).max()
        growth = np.abs(errors / error[use] - 1).max()
        rows.append([f"{home}.{name}", value, f"{shift:.3f}", f"{100 * growth:.1f} %"])
common.print_table(["constant", "value", "band power, in error bars", "error bar"], rows)
