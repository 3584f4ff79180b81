"""Set the aggregate's scatter beside NaMaster's, on the same simulated skies.

NAMASTER_PYTHON names an interpreter that has `pymaster`, which nseapp does not depend on. NaMaster
is given the benefit of hindsight: in each band, its best taper and weights, and the combination of
the two maps and their cross-spectrum that scatters least on these very skies.
"""

import os
import subprocess
import tempfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import common
import numpy as np
import skies
from simulations import SEED, prepared, saved

import nseapp
from nseapp import methods
from nseapp.pipeline.stages import map_values
from nseapp.studies.monte_carlo import on_one_sky

SKIES = 300
PAIRS = "TT", "EE", "BB"
EDGES = [2, 16, 31, 46, 61, 76, 91, 111, 136, 161, 192]  # NaMaster's bins must cover every ℓ.
COMPARED = slice(1, 6)


def as_wide_as(first, last):
    """The band whose prolate has the centre and the resolution Δℓ of a flat bin."""
    bands = [(first - more, last + more) for more in range(first - 1)]
    return min(bands, key=lambda band: abs(nseapp.prolate_window(band).width - (last - first + 1)))


BINS = [(first, after - 1) for first, after in pairwise(EDGES)][COMPARED]
SHARP = skies.paper_settings(
    fields="TEB", spectrum="planck2018", method="decoupled", edges="weighted", seed=SEED + 3,
    errors="analytic", bands=[(2, 15), *(as_wide_as(*one) for one in BINS), (96, 125)],
    experiments=[
        dict(name="wide", nside=64, mask=dict(galaxy=0.7), beam=70,
             noise=dict(uk_arcmin=2000, pattern="scan"),
             polarisation=dict(noise=dict(uk_arcmin=4, pattern="scan"))),
        dict(name="patch", nside=64, mask=dict(discs=[[300, -50, 30]]), beam=70,
             noise=dict(uk_arcmin=200), polarisation=dict(noise=dict(uk_arcmin=1))),
    ],
)  # fmt: skip
PURE = SHARP.replace(purify_b=True, experiments=[replace(e, apodize=6) for e in SHARP.experiments])


def whole(footprint, values):
    out = np.zeros((*values.shape[:-1], footprint.pixelisation.size), np.float32)
    out[..., footprint.pixels] = values
    return out


def inverse(values):
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


def maps_of(analysis, e):
    """T, Q and U."""
    views = analysis.of("TT"), analysis.of("EE")
    return np.vstack(
        [whole(v.instrument(e).footprint, map_values(v.observation(e))) for v in views]
    )


def aggregate(analysis):
    """(pairs, bins), as shares of the true band power."""
    rows = []
    for pair in PAIRS:
        truth = [analysis.window(j).band_power(analysis.of(pair).spectrum) for j in analysis.bands]
        rows.append((methods.spectra(analysis, pair)["aggregate"].power / truth)[COMPARED])
    return rows


def both():
    """Ours as (skies, plain or pure, pairs, bins), and what `with_namaster.py` gives."""
    ours = []
    maps = []
    for index in range(SKIES):
        sharp, pure = prepared(on_one_sky([SHARP, PURE], index))
        ours.append([aggregate(sharp), aggregate(pure)])
        maps.append([maps_of(sharp, e) for e in sharp.experiments])
    instruments = [sharp.instrument(e) for e in sharp.experiments]
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder) / "skies.npz", Path(folder) / "spectra.npz"
        np.savez(
            paths[0],
            maps=maps,
            masks=[whole(one.footprint, one.footprint.mask) for one in instruments],
            weights=[whole(one.footprint, inverse(one.relative_level)) for one in instruments],
            beams=[
                sharp.of(pair).instrument(0).beam for pair in ("TT", "EE")
            ],  # Both maps have these.
            spectra=[sharp.of(pair).spectrum[: EDGES[-1]] for pair in PAIRS],
            edges=EDGES,
        )
        script = Path(__file__).with_name("with_namaster.py")
        subprocess.run([os.environ["NAMASTER_PYTHON"], script, *paths], check=True)
        return np.array(ours), dict(np.load(paths[1]))


def rows(ours, theirs):
    for p, pair in enumerate(PAIRS):
        # (ways, skies, wide or patch or cross, bins), for each way of each of the two maps.
        powers = theirs[pair][..., COMPARED]
        alone = powers.std(1, ddof=1).min(0)
        combined = np.min(
            [
                [np.linalg.inv(np.cov(way[..., j].T)).sum() ** -0.5 for j in range(len(BINS))]
                for way in powers
            ],
            axis=0,
        )
        for name, variant in (("", 0), (", pure", 1)) if pair == "BB" else (("", 0),):
            scatter = ours[:, variant, p].std(0, ddof=1)
            rivals = {"the wide map": alone[0], "the patch": alone[1], "its combination": combined}
            for rival, other in rivals.items():
                yield pair + name, rival, *(f"{ratio:.2f}" for ratio in scatter / other)


if __name__ == "__main__":
    header = "aggregate", "over NaMaster's", *(f"{first}–{last}" for first, last in BINS)
    common.print_table(header, rows(*saved("namaster", both)))
