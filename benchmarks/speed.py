"""Time `six-experiments` beside the plain healpy baseline, on the same maps, in one run.

`python benchmarks/speed.py` takes about a quarter of an hour. A number after it is taken as the
baseline's seconds, which saves running it while you tune.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

import common
import numpy as np
import plain_nse as reference
import skies
from browser import Tab, chromium, server

import nseapp
from nseapp.dashboard.cards.layers import aggregate_layer, experiment_layer
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.run import phases, work
from nseapp.plots.projection import Raster, View
from nseapp.studies.monte_carlo import simulate

SIX = nseapp.load_run("six-experiments")
SHARP = common.untapered(SIX)
METHODS = dict(method="paper"), dict(method="decoupled", threshold=0.5)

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


def in_process(base):
    """Sliders, with everything else at hand."""

    def one_band(settings, j):
        analysis = Analysis(settings)
        experiment_layer(analysis, j, View(), small, "omega")
        aggregate_layer(analysis, j, large, "w")
        nseapp.estimate(settings)

    def off(e):
        return [replace(x, enabled=i != e) for i, x in enumerate(SIX.experiments)]

    nseapp.estimate(base)
    small, large = (Raster.of(View(), View().bounds, width) for width in (240, 440))
    for label, changes in {
        "threshold": [dict(threshold=t) for t in (0.55, 0.6, 0.7, 0.8, 0.95)],
        "prior": [dict(prior_scale=s) for s in (0.5, 0.8, 1.2, 1.5, 2)],
        "an experiment switched": [dict(experiments=off(e)) for e in range(6)],
    }.items():
        times = [common.timed(nseapp.estimate, base.replace(**change)) for change in changes]
        yield f"{label}: all 39 bands anew", median(times)
    # Band 21 takes the most skies to calibrate, and band 29 is the last with WMAP.
    for j in (20, 25, 28, 38):
        lmin, lmax = SIX.bands[j]
        changes = [dict(opening=[o if i == j else 1 for i in range(39)]) for o in (0.7, 1.3, 2)]
        changes += [
            dict(bands=[*SIX.bands[:j], (lmin + d, lmax), *SIX.bands[j + 1 :]]) for d in (-9, 9)
        ]
        times = [common.timed(one_band, base.replace(**change), j) for change in changes]
        yield f"opening or range of band {j + 1}, with its maps", median(times)
    for weights in ("prior", "iterated"):
        times = [
            common.timed(simulate, i, base.replace(weights=weights, seed=len(weights)))
            for i in range(3)
        ]
        yield f"one Monte Carlo sky, weights = {weights}", median(times)


def in_browser():
    with chromium() as browser:
        colds = []
        for last in (False, False, True):
            start = time.perf_counter()
            with server(**common.QUIET) as (_, url):
                tab = Tab(browser, f"{url}?lesson=", settle=False)
                tab.page.wait_for_function(FIRST_BAND, polling=20)
                colds.append(time.perf_counter() - start)
                if last:
                    yield from sliders(tab)
                tab.page.close()
        yield "cold server to the first band's plots on screen", median(colds)


def sliders(tab):
    tab.page.set_default_timeout(600_000)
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
    yield "a click on the threshold to the repainted, unbiased spectrum", median(times)

    for scope in ("This band", "All bands"):
        page.get_by_role("button", name=scope).click()
        tab.hold("opening", 0.2)
        page.wait_for_timeout(300)
        track, times = page.locator(".is-opening .noUi-base").bounding_box(), []
        for fraction in np.linspace(0.23, 0.95, 25):
            page.evaluate(STOPWATCH, ["mousemove", CHANGED % ("needlet", "true")])
            page.mouse.move(track["x"] + fraction * track["width"], track["y"])
            times.append(page.evaluate("lap"))
        page.mouse.up()
        yield (
            f"window and profile while the opening is dragged ({scope.lower()})",
            median(times),
        )


def from_files(folder, settings, repeats):
    """Seconds for `nseapp run` by each method, start-up included."""
    files = nseapp.load_run(common.as_files(settings, folder))
    for method, count in zip(METHODS, repeats, strict=True):
        nseapp.save_run(files.replace(**method), folder / "run.toml")
        words = "run", folder / "run.toml", "-o", folder / "out.csv"
        yield median(common.command(*words)[0] for _ in range(count))


def polarised(folder):
    """The preset `polarisation` in all six pairs, over the same in temperature alone."""
    for method in METHODS:
        nseapp.estimate(nseapp.load_run("quick-polarisation").replace(**method))  # To compile.
        both = nseapp.load_run("polarisation").replace(**method)
        runs = []
        for settings in (both.replace(fields="T"), both):
            nseapp.save_run(settings, folder / "run.toml")
            runs.append(common.command("run", folder / "run.toml", "-o", folder / "out.csv")[0])
        yield f"`nseapp run`, `{both.method}`", f"{runs[0]:.2g} s", f"{runs[1] / runs[0]:.1f}"
        moves = {}
        for i, pair in enumerate(("TT", "EE", "BB", "TE")):
            times = [
                common.timed(work, phases(Analysis(both.replace(threshold=t + i / 100), pair=pair)))
                for t in (0.5, 0.55, 0.6, 0.7, 0.8)
            ]
            moves[pair] = median(times[1:])
        alone = moves.pop("TT")
        ratios = ", ".join(f"{pair} {seconds / alone:.1f}" for pair, seconds in moves.items())
        yield f"a threshold, `{both.method}`", f"{alone:.2g} s", ratios


def opening():
    """Seconds from the first request of a new server until the globe has been drawn."""
    with chromium() as browser, server(**common.QUIET) as (_, url):
        page = browser.new_page()
        page.goto(url, wait_until="commit")
        drawn = "document.querySelector('sky-globe canvas')?.width > 300 && performance.now()"
        return page.wait_for_function(drawn, polling=10).json_value() / 1000


def main():
    print(common.processor())
    print(f"The opening is on screen after {opening():.2f} s.")
    with tempfile.TemporaryDirectory() as folder:
        common.print_table(["action", "T alone", "times as long"], list(polarised(Path(folder))))
    skies.forget()
    base = float(sys.argv[1]) if sys.argv[1:] else baseline()

    def cell(seconds):
        return f"{base / seconds:,.{1 if base < 10 * seconds else 0}f} ({seconds:.2g} s)"

    with tempfile.TemporaryDirectory() as folder:
        common.command(
            "run", skies.ROOT / "tests/format-1/decoupled.csv", "-o", Path(folder) / "x.csv"
        )
        rows = [
            (f"`nseapp run` from FITS files, {label}", *from_files(Path(folder), settings, (3, 1)))
            for label, settings in (("tapered patches", SIX), ("untapered patches", SHARP))
        ]
    published, unbiased = (dict(in_process(SIX.replace(**method))) for method in METHODS)
    rows += [(label, seconds, unbiased[label]) for label, seconds in published.items()]
    common.print_table(["action", "paper", "decoupled"], [(r[0], *map(cell, r[1:])) for r in rows])
    skies.forget()
    common.print_table(
        ["in Chromium", "times faster"], [(label, cell(t)) for label, t in in_browser()]
    )


if __name__ == "__main__":
    main()
