"""Set the decoupled methods' covariance beside that of other skies, in the hardest cases.

The other skies are those of `tests/moments.py`: whole simulations on the real pixels, with a seed
of their own. It resumes, as validation.py does.
"""

import sys
from functools import partial

import common
import moments
import numpy as np
import skies
from simulations import SEED, saved

import nseapp
from nseapp.engine.covariance.between_bands import whitening
from nseapp.files.runs import located

SKIES = 256
ELL = np.arange(1000)
BANDS = [[2, 20], [21, 40], [41, 60], [61, 90], [91, 125]]
PATCH = dict(name="patch", nside=64, mask=dict(discs=[[300, -50, 30]]))
WIDE = dict(name="wide", nside=64, mask=dict(galaxy=0.7))


def power_law(slope):
    return np.where(ELL >= 2, 1e4 * np.maximum(ELL, 1.0) ** slope, 0)


def run(*experiments, **keys):
    usual = dict(method="decoupled", threshold=0.5, spectrum="planck2018", bands=BANDS)
    return located(skies.paper_settings(experiments=experiments, seed=SEED + 2, **usual | keys))


def polarised(**keys):
    wide = WIDE | keys | dict(beam=70, noise=dict(uk_arcmin=4, pattern="scan"), polarisation=True)
    patch = PATCH | keys | dict(nside=128, beam=35, noise=dict(uk_arcmin=1), polarisation=True)
    return run(wide, patch, fields="TEB")


def cases():
    narrow = [[first, first + 4] for first in range(11, 120, 5)]
    yield (
        "Top-hat bins 5 wide on a 30° disc",
        run(PATCH, window="tophat", bands=narrow, threshold=0.2),
    )
    if skies.DATA.is_dir():
        mask = skies.DATA / "planck128/com_mask_cutoff_0.9_nside_128.fits"
        yield (
            "C_ℓ ∝ ℓ⁻³ behind Planck's mask",
            run(
                dict(name="sky", nside=128, mask=mask),
                spectrum=power_law(-3),
                bands=[*BANDS, [126, 180], [181, 250]],
            ),
        )
    yield "C_ℓ ∝ ℓ⁻⁴ on the disc", run(PATCH, spectrum=power_law(-4))
    yield "Steep red noise on the disc", run(PATCH | dict(noise=dict(rms=30, knee=200, slope=-4.5)))
    yield (
        "A cross-spectrum under two masks",
        run(
            WIDE | dict(beam=160, noise=0.1, mask=dict(galaxy=0.7, holes=300)),
            PATCH | dict(beam=160, noise=0.1),
            method="cross-decoupled",
        ),
    )
    yield "All pairs, behind sharp edges", polarised()
    yield "All pairs, with tapers and pure B", polarised(apodize=5).replace(purify_b=True)


def figures(covariance, true):
    """The range of the error bars over the scatter, the mean χ² for each band, and the worst ρ."""
    errors = [np.sqrt(np.diag(matrix)) for matrix in (covariance, true)]
    ratio = errors[0] / errors[1]
    whiten = whitening(covariance)
    wrong = covariance / np.outer(errors[0], errors[0]) - true / np.outer(errors[1], errors[1])
    return (
        f"{ratio.min():.2f}–{ratio.max():.2f}",
        f"{np.trace(whiten @ true @ whiten.T) / len(whiten):.2f}",
        f"{np.abs(wrong).max():.2f}",
    )


def rows(wanted):
    for index, (name, plain) in enumerate(cases()):
        if wanted and str(index) not in wanted:
            continue
        for settings in (plain, plain.replace(edges="weighted", threshold=0.05)):
            key = f"error-bars-{index}-{settings.edges}"
            true = saved(key, partial(moments.covariance, settings, SKIES))
            auto, analytic = (
                figures(nseapp.estimate(settings.replace(errors=errors)).joint_covariance(), true)
                for errors in ("auto", "analytic")
            )
            yield name, settings.edges, *auto, *analytic[:2]


if __name__ == "__main__":
    header = "error / scatter", "χ² / bands"
    common.print_table(
        ["case", "edges", *header, "worst correlation", *(f"analytic {one}" for one in header)],
        rows(sys.argv[1:]),
    )
