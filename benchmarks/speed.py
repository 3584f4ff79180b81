"""Time `six-experiments` beside the plain healpy baseline, on the same maps, in one run.

`python benchmarks/speed.py [commands] [sliders] [polarisation]` runs those parts, or all, in a
quarter of an hour. A number is taken as the baseline's seconds, which saves running it as you tune.
With NAMASTER_PYTHON set as for namaster.py, NaMaster is timed on the same files.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from statistics import median

import common
import numpy as np
import plain_nse as reference
import skies

import nseapp
from nseapp.estimation.run import phases, work
from nseapp.pipeline.analysis import Analysis
from nseapp.studies.monte_carlo import simulate

SIX = nseapp.load_run("six-experiments")
SHARP = common.untapered(SIX)
METHODS = {
    "paper": dict(method="paper"),
    "threshold 0.5": dict(method="decoupled", edges="threshold", threshold=0.5),
    "weighted": {},
}


def baseline():
    """Seconds, and its largest difference from the product in error bars."""
    analysis, experiments = Analysis(SIX.replace(method="paper")), []
    for e in analysis.experiments:
        values, mask, sigma = common.whole_maps(analysis, e).astype(float)
        values = skies.without_dipole(values, mask)
        experiments.append(reference.Experiment(values, mask, sigma, analysis.instrument(e).beam))
    start = time.perf_counter()
    powers = reference.estimate(experiments, SIX.bands, analysis.spectrum)
    seconds, ours = time.perf_counter() - start, nseapp.estimate(SIX.replace(method="paper"))
    names = [*(e.name for e in SIX.experiments), "aggregate"]
    pulls = [(ours[n].power - p) / ours[n].error for n, p in zip(names, powers.T, strict=True)]
    print(f"Baseline: {seconds:.0f} s, at most {np.nanmax(np.abs(pulls)):.2f} error bars away.")
    return seconds


def run_seconds(settings, folder):
    """Of `nseapp run` in a new process, start-up included."""
    nseapp.save_run(settings, folder / "run.toml")
    return common.command("run", folder / "run.toml", "-o", folder / "out.csv")[0]


def namaster_seconds(files):
    """For each map's own spectrum, from the reading of its files."""
    script = Path(__file__).with_name("namaster_speed.py")
    paths = [path for e in files.experiments for path in (e.map.path, e.mask.file.path)]
    return common.timed(subprocess.check_call, [os.environ["NAMASTER_PYTHON"], script, *paths])


def commands(folder):
    def by_method(settings):
        return [run_seconds(settings.replace(**method), folder) for method in METHODS.values()]

    yield "`nseapp run`, cold", *by_method(SIX)
    files = nseapp.load_run(common.as_files(SHARP, folder))
    skies.forget()
    yield "the same from FITS files, with untapered patches", *by_method(files)
    if "NAMASTER_PYTHON" in os.environ:
        yield "NaMaster's six auto-spectra of those files", namaster_seconds(files)


def moves(base):
    """With everything else at hand."""

    def off(e):
        return [replace(x, enabled=i != e) for i, x in enumerate(SIX.experiments)]

    skies.forget()
    nseapp.estimate(base)
    one_opening = [[1.3 if i == j else 1 for i in range(39)] for j in (20, 25, 28, 38)]
    for label, changes in {
        "a threshold": [dict(threshold=t) for t in (0.55, 0.6, 0.7, 0.8, 0.95)],
        "a prior": [dict(prior_scale=s) for s in (0.5, 0.8, 1.2, 1.5, 2)],
        "an experiment switched": [dict(experiments=off(e)) for e in range(6)],
        "the opening of one band": [dict(opening=opening) for opening in one_opening],
        "the opening of all bands": [dict(opening=opening) for opening in (1.05, 0.8, 1.4)],
    }.items():
        times = [common.timed(nseapp.estimate, base.replace(**change)) for change in changes]
        yield label, median(times)
    yield "one Monte Carlo sky", median(common.timed(simulate, i, base) for i in range(3))


def sliders(_):
    columns = [dict(moves(SIX.replace(**method))) for method in METHODS.values()]
    skies.forget()
    return [(label, *(column[label] for column in columns)) for label in columns[0]]


def polarisation(folder):
    """The preset `polarisation` in all six pairs, over the same in temperature alone."""
    for name, method in METHODS.items():
        both = nseapp.load_run("polarisation").replace(**method)
        alone, every = (run_seconds(one, folder) for one in (both.replace(fields="T"), both))
        yield f"`nseapp run`, {name}", f"{alone:.2g} s", f"{every / alone:.1f}"
    both = both.replace(**METHODS["threshold 0.5"])
    medians = {}
    for i, pair in enumerate(("TT", "EE", "BB", "TE")):
        times = [
            common.timed(
                work, phases(Analysis(both.replace(threshold=t + i / 100), only_pair=pair))
            )
            for t in (0.5, 0.55, 0.6, 0.7, 0.8)
        ]
        medians[pair] = median(times[1:])
    alone = medians.pop("TT")
    ratios = ", ".join(f"{pair} {seconds / alone:.1f}" for pair, seconds in medians.items())
    yield "a threshold", f"{alone:.2g} s", ratios


def main(words):
    print(common.processor())
    warnings.simplefilter("ignore", nseapp.ResultWarning)
    for method in METHODS.values():  # To compile.
        nseapp.estimate(nseapp.load_run("quick-polarisation").replace(**method))
    numbers = [float(word) for word in words if word[0].isdigit()]
    parts = [word for word in words if not word[0].isdigit()]
    base = numbers[0] if numbers else baseline()
    skies.forget()

    def cell(seconds):
        return f"{base / seconds:,.{1 if base < 20 * seconds else 0}f} ({seconds:.2g} s)"

    def in_ratios(rows):
        return ((label, *map(cell, times)) for label, *times in rows)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tables = {
            "commands": (["action", *METHODS], lambda: in_ratios(commands(folder))),
            "sliders": (["action", *METHODS], lambda: in_ratios(sliders(folder))),
            "polarisation": (["action", "T alone", "times as long"], lambda: polarisation(folder)),
        }
        for part in parts or tables:
            header, rows = tables[part]
            common.print_table(header, rows())


if __name__ == "__main__":
    main(sys.argv[1:])
