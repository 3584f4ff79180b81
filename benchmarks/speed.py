"""Time `six-experiments` beside the plain healpy baseline, on the same maps, in one run.

`python benchmarks/speed.py` takes about six minutes. A number after it is taken as the
baseline's seconds, which saves running it while you tune.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

import common
import ducc0
import numpy as np
import plain_nse as reference
import skies
from browser import SETTLED, Tab, chromium, server

import nseapp
from nseapp.cache import FIELDS, MAPS, RESULTS
from nseapp.dashboard.cards.layers import aggregate_layer, experiment_layer
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.run import phases, result, work
from nseapp.plots.projection import Raster, View

SIX = nseapp.load_run("six-experiments")

# From the next pointer event of this kind to the frame after `done` holds.
STOPWATCH = """([type, done]) => {
  window.lap = new Promise((resolve) => document.addEventListener(type, (event) => {
    const finished = eval(done)()
    const stop = () => resolve((performance.now() - event.timeStamp) / 1000)
    const poll = () => finished()
      ? requestAnimationFrame(() => setTimeout(stop))
      : setTimeout(poll, 2)
    poll()
  }, {once: true, capture: true}))
}"""
CHANGED = """() => {
  const source = Bokeh.documents[0].get_model_by_name("%s"), before = source.data
  return () => source.data !== before && %s
}"""
FIRST_BAND = """() => {
  const named = (name) => window.Bokeh?.documents[0]?.get_model_by_name(name)?.data
  return window.Bokeh?.documents[0]?.is_idle && named("weights-0-image")?.image.length
    && named("needlet").psi.length && named("points").dl.some(isFinite)
}"""


def baseline():
    """Seconds, and its largest difference from the product in error bars."""
    analysis, experiments = Analysis(SIX), []
    for e in analysis.experiments:
        values, mask, sigma = common.whole_maps(analysis, e).astype(float)
        values = skies.without_dipole(values, mask)
        experiments.append(reference.Experiment(values, mask, sigma, analysis.instrument(e).beam))
    start = time.perf_counter()
    powers = reference.estimate(experiments, SIX.bands, analysis.spectrum)
    seconds, ours = time.perf_counter() - start, nseapp.estimate(SIX)
    names = [*(e.name for e in SIX.experiments), "aggregate"]
    pulls = [(ours[n].power - p) / ours[n].error for n, p in zip(names, powers.T, strict=True)]
    print(f"Baseline: {seconds:.0f} s, at most {np.nanmax(np.abs(pulls)):.2f} error bars away.")
    return seconds


def in_process():
    def one_band(settings, j):
        analysis = Analysis(settings)
        experiment_layer(analysis, j, small, "omega")
        aggregate_layer(analysis, j, large, "w")
        nseapp.estimate(settings)

    def off(e):
        return [replace(x, enabled=i != e) for i, x in enumerate(SIX.experiments)]

    nseapp.estimate(SIX)
    small, large = (Raster.of(View(), View().bounds, width) for width in (240, 440))
    for label, changes in {
        "threshold": [dict(threshold=t) for t in (0.5, 0.6, 0.7, 0.8, 0.95)],
        "prior": [dict(prior_scale=s) for s in (0.5, 0.8, 1.2, 1.5, 2)],
        "an experiment switched": [dict(experiments=off(e)) for e in range(6)],
    }.items():
        times = [common.timed(nseapp.estimate, SIX.replace(**change)) for change in changes]
        yield f"{label}: all 39 bands anew", median(times), 700
    for j in (25, 28, 38):  # Band 29 is the last with WMAP, and the dearest.
        lmin, lmax = SIX.bands[j]
        changes = [dict(opening=[o if i == j else 1 for i in range(39)]) for o in (0.7, 1.3, 2)]
        changes += [
            dict(bands=[*SIX.bands[:j], (lmin + d, lmax), *SIX.bands[j + 1 :]]) for d in (-9, 9)
        ]
        times = [common.timed(one_band, SIX.replace(**change), j) for change in changes]
        yield f"opening or range of band {j + 1}, with its maps", median(times), 400


def in_browser():
    with chromium() as browser:
        colds = []
        for last in (False, False, True):
            start = time.perf_counter()
            with server(**common.QUIET) as (_, url):
                tab = Tab(browser, url, settle=False)
                tab.page.wait_for_function(FIRST_BAND, polling=20)
                colds.append(time.perf_counter() - start)
                if last:
                    yield from sliders(tab)
                tab.page.close()
        yield "cold server to the first band's plots on screen", median(colds), 40


def sliders(tab):
    tab.settle()
    page, times = tab.page, []
    fresh = "document.documentElement.dataset.state === 'fresh'"
    # A click on the track is the hard case: after a drag, the work has begun before the release.
    for fraction in (0.3, 0.5, 0.7, 0.4, 0.6, 0.8, 0.2):
        track = page.locator(".is-threshold .noUi-base").bounding_box()
        shown = f"{fresh} && source.data.alpha.every((alpha) => alpha > 0.5)"
        page.evaluate(STOPWATCH, ["mousedown", CHANGED % ("points", shown)])
        page.mouse.click(track["x"] + fraction * track["width"], track["y"] + 2)
        times.append(page.evaluate("lap"))
        tab.settle()
    yield "Chromium: letting go of the threshold to the repainted spectrum", median(times), 300

    for scope in ("This band", "All bands"):
        tab.click(scope)
        tab.hold("opening", 0.2)
        tab.settle()
        track, times = page.locator(".is-opening .noUi-base").bounding_box(), []
        for fraction in np.linspace(0.23, 0.95, 25):
            page.evaluate(STOPWATCH, ["mousemove", CHANGED % ("needlet", "true")])
            page.mouse.move(track["x"] + fraction * track["width"], track["y"])
            times.append(page.evaluate("lap"))
        page.mouse.up()
        page.wait_for_function(SETTLED)
        yield (
            f"Chromium: window and profile while the opening is dragged ({scope.lower()})",
            median(times),
            3000,
        )


def transform_share(run):
    """The share of a cold run's processor time that is spent in ducc0's transforms."""
    inside = [0.0]

    def clocked(function):
        def call(**arguments):
            start = time.process_time()
            result = function(**arguments)
            inside[0] += time.process_time() - start
            return result

        return call

    for cache in (MAPS, FIELDS, RESULTS):
        cache.reset()
    ducc0.sht.synthesis = clocked(ducc0.sht.synthesis)
    ducc0.sht.adjoint_synthesis = clocked(ducc0.sht.adjoint_synthesis)
    start = time.process_time()
    for _, steps in phases(Analysis(nseapp.load_run(run))):
        for step in steps:
            step()
    total = time.process_time() - start
    print(
        f"Inside ducc0: {inside[0]:.1f} of {total:.1f} processor seconds ({inside[0] / total:.0%})."
    )


def precision():
    analyses = [Analysis(SIX, dtype=dtype) for dtype in ("float32", "float64")]
    for analysis in analyses:
        work(phases(analysis))
    single, double = map(result, analyses)
    worst = max(
        np.nanmax(np.abs(single[n].power - double[n].power) / double[n].error) for n in single
    )
    print(f"Single against double precision: at most {worst:.3f} error bars.")


def main():
    base = float(sys.argv[1]) if sys.argv[1:] else baseline()
    with tempfile.TemporaryDirectory() as folder:
        run = common.as_files(SIX, Path(folder))
        runs = [common.command("run", run, "-o", Path(folder) / "out.csv")[0] for _ in range(3)]
        rows = [("`nseapp run` from FITS files, start-up included", median(runs), 30)]
        rows += [*in_process(), *in_browser()]
        common.print_table(
            ["action", "seconds", "times faster", "target"],
            [(label, f"{t:.3g}", f"{base / t:,.0f}", f"{target:,}") for label, t, target in rows],
        )
        transform_share(run)
    precision()


if __name__ == "__main__":
    main()
