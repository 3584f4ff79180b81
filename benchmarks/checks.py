"""How often the checks cry wolf, how often they catch a mistake, and what they cost.

    python benchmarks/checks.py [alarms] [catches] [nulls] [cost]

The maps are made with healpy, in tests/mistakes.py. `SKIES` in the environment says how many right
skies each case has (200), and a mistake has a fifth of that. All four take about an hour.
"""

import os
import sys
import tempfile
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import common
import mistakes
import numpy as np
import skies
from scipy import stats

import nseapp
from nseapp.checks.measuring import checking
from nseapp.checks.report import checks, failures
from nseapp.estimation import run

warnings.simplefilter("ignore", nseapp.ResultWarning)
SKIES = int(os.environ.get("SKIES", 200))
FIRST = int(os.environ.get("FIRST", 10_000))  # No constant was chosen on these seeds.
USUAL, NOISY = mistakes.USUAL, mistakes.NOISY
RAGGED = replace(USUAL, masks=("ragged", "full"))
# The survey, a size to start from, and the power of it to which the result's shift is proportional.
MISTAKES = {
    "noise": (USUAL, 0.25, 1),
    "angle": (USUAL, 1, 1),
    "efficiency": (USUAL, -0.05, 1),
    "gain": (USUAL, 0.03, 1),
    "source": (USUAL, 3000, 2),
    "dust": (USUAL, 0.003, 1),
    "T in Q": (USUAL, 1e-3, 0),
    "filter": (USUAL, 25, 0),
    "emission": (replace(USUAL, masks=("cut", "cut")), 100, 0),
    "frame": (RAGGED, 0, 0),
    "sky": (RAGGED, 0, 0),
    "hits": (USUAL, 0, 0),
    "twice": (NOISY, 0, 0),
    "split": (NOISY, 0, 0),
    "flip": (USUAL, 0, 0),
    "swap": (USUAL, 0, 0),
}


def checked(*arguments):
    return checks(run.checked(mistakes.settings(*arguments)))


def alarms():
    rows = []
    for name, survey in mistakes.RIGHT.items():
        every = [checked(survey, FIRST + seed) for seed in range(SKIES)]
        failed = Counter(one[0].name for one in every if one[0].passed is False)
        causes = ", ".join(f"{cause} {count}" for cause, count in failed.items())
        tested = np.mean([sum(check.passed is not None for check in one) for one in every])
        rows.append([name, SKIES, f"{tested:.0f}", failed.total(), causes])
    common.print_table(["right run", "skies", "checks made", "false alarms", "from"], rows)


def shift(survey, mistake, size):
    """The most that a mistake moves a band of the `decoupled` aggregate, in error bars."""
    pulls = []
    for seed in range(3):
        right, wrong = (
            nseapp.estimate(mistakes.settings(survey, seed, *how, method="decoupled"))
            for how in ((), (mistake, size))
        )
        spectra = [(right.of(p)["aggregate"], wrong.of(p)["aggregate"]) for p in right.pairs]
        pulls.append([(b.power - a.power) / a.error for a, b in spectra])
    return np.abs(np.mean(pulls, axis=0)).max()


def caught(survey, mistake, size):
    every = [checked(survey, FIRST + seed, mistake, size) for seed in range(SKIES // 5)]
    named = Counter(one[0].name for one in every if one[0].passed is False)
    once = sum(len(failures(one)) == 1 for one in every)
    return len(every), named.total(), once, ", ".join(f"{n} {c}" for n, c in named.most_common())


def catches():
    rows = []
    for mistake, (survey, size, power) in MISTAKES.items():
        moved = shift(survey, mistake, size)
        if power:
            size *= (3 / moved) ** (1 / power)
            moved = shift(survey, mistake, size)
        for times in (1, 2) if mistake == "dust" else (1,):
            figures = f"{times * size:.2g}" if size else "", f"{times * moved:.1f}"
            rows.append([mistake, *figures, *caught(survey, mistake, times * size)])
    # Where noise sets the error of a gain, and not the least that is told from none.
    survey = replace(NOISY, fields="T")
    (gain,) = (c for c in checked(survey, 0) if c.name == "gain" and len(c.experiments) == 2)
    size = 6 * gain.error
    rows.append(["gain, at 6 errors", f"{size:.2g}", "", *caught(survey, "gain", size)])
    header = ["mistake", "size", "error bars moved", "skies", "caught", "with one warning", "as"]
    common.print_table(header, rows)


def nulls():
    rows = []
    for name in ("sharp masks, one a patch", "red noise", "a sky 10 % low"):
        p_values = []
        for seed in range(SKIES // 4):
            comparison = nseapp.compare(mistakes.settings(mistakes.RIGHT[name], FIRST + seed))
            p_values.append([comparison.difference("A", "B", p).p_value for p in comparison.pairs])
        flat = np.ravel(p_values)
        shares = (f"{100 * np.mean(flat < level):.1f} %" for level in (0.01, 0.05, 0.5))
        rows.append([name, flat.size, *shares, f"{stats.kstest(flat, 'uniform').pvalue:.2f}"])
    header = ["right run", "p-values", "under 0.01", "under 0.05", "under 0.5", "Kolmogorov's p"]
    common.print_table(header, rows)


def _share(settings):
    """Seconds for a run without its checks, and then for those."""
    skies.forget()
    analysis = run.Analysis(run.located(settings))
    plain = common.timed(lambda: (run.work(run.phases(analysis)), run.result(analysis)))
    added = common.timed(lambda: (run.work([checking(analysis)]), checks(analysis)))
    return f"{plain:.2f}", f"{added:.2f}", f"{100 * added / plain:.0f} %"


def cost():
    print(common.processor())
    nseapp.estimate(mistakes.settings(USUAL, 0, method="decoupled"))  # It loads the compiled code.
    two = mistakes.settings(replace(USUAL, nside=256, beams=(20, 15)), 0)
    # With no unit stated, the checks would be made before the run, and not be timed apart.
    stated = [one.replace(unit="uK") for one in two.experiments]
    two = two.replace(experiments=stated, bands=nseapp.load_run("quick").bands)
    random = np.random.default_rng(0)
    sky = two.experiments[0].map.values[0]
    many = [
        dict(
            name=f"{i}",
            map=sky + random.normal(0, 40, sky.size),
            unit="uK",
            noise=40,
            beam=20,
            pixel_window=False,
        )
        | dict(mask=skies.disc(256, 22.5 * i, 60, 80), apodize=2)
        for i in range(16)
    ]
    with tempfile.TemporaryDirectory() as folder:
        six = nseapp.load_run(common.as_files(skies.paper_preset("six-experiments"), Path(folder)))
        runs = {"six-experiments, from FITS files": six, "two maps at nside 256, TEB": two}
        rows = [
            [name, method, *_share(settings.replace(method=method))]
            for name, settings in runs.items()
            for method in ("paper", "decoupled")
        ]
    rows.append(
        [
            "sixteen maps that all overlap, T",
            "paper",
            *_share(two.replace(experiments=many, fields="T")),
        ]
    )
    common.print_table(["run", "method", "seconds", "checks", "added"], rows)


for part in sys.argv[1:] or ("alarms", "catches", "nulls", "cost"):
    globals()[part]()
