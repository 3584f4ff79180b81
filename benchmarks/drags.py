"""Explore's sliders in Chromium: when their frames are ready, how smoothly they play, and how
near the interpolated points lie to the exact ones.

`python benchmarks/drags.py [seconds] [case …] [early] [smooth]` takes about 45 minutes for all. A
number is taken as the plain baseline's seconds. With `smooth`, the points are not compared.
"""

import os
import signal
import sys
import tempfile
import time
from urllib.parse import urlencode

import common
import numpy as np
from browser import Tab, chromium, server

import nseapp
from nseapp.dashboard.estimators import with_estimator
from nseapp.estimation import run
from nseapp.frames.maps import THRESHOLD_STEPS
from nseapp.frames.sliders import OPENING_STEPS
from nseapp.pipeline.analysis import Analysis
from nseapp.plots.chart import WORST_SHOWN, kind_of

CASES = {
    "weighted": ("six-experiments", "Weighted", "TT"),
    "unbiased": ("six-experiments", "Unbiased", "TT"),
    "published": ("six-experiments", "Published", "TT"),
    "TT": ("quick-polarisation", "Weighted", "TT"),
    "BB": ("quick-polarisation", "Weighted", "BB"),
}
SECONDS = 2  # Of a drag from end to end.
FILLED = """() => window.explore && explore.shown.points && explore.needlet.shown
  && explore.cards.omega.maps && explore.cards.weights.maps"""
HIDE = """(value) => {
  Object.defineProperty(document, "hidden", {value})
  document.dispatchEvent(new Event("visibilitychange"))
}"""
AT = """([opening, threshold]) => {
  const {at} = explore.hand, same = (value) => at.bands.map(() => value)
  const points = explore.pointsAt({...at, openings: same(opening), thresholds: same(threshold)})
  return [points.names, points.dl, points.error]
}"""


def opened(browser, url, query):
    """The tab, and the seconds until every picture has something, and until the exact result."""
    start = time.perf_counter()
    tab = Tab(browser, f"{url}?{query}", settle=False, delay=75, ahead=True)
    tab.page.set_default_timeout(1_800_000)
    tab.page.wait_for_function(FILLED, polling=50)
    filled = time.perf_counter() - start
    tab.page.wait_for_function("document.documentElement.dataset.state === 'fresh'", polling=50)
    return tab, filled, time.perf_counter() - start


def smoothness(tab, count):
    """New pictures a second, or for Band and Play the share of steps. The server is paused."""
    figures = {}
    for name, ends, index in (
        ("threshold", (0, 1), 0),
        ("opening", (0, 1), 0),
        ("span", (0.5, 1), 1),
    ):
        before = tab.handle(name, index).evaluate("(e) => (e.value - e.min) / (e.max - e.min)")
        changes, asked, took = tab.sweep(name, *ends, SECONDS, index)
        assert not asked
        figures[name] = {key: round(times / took) for key, times in changes.items() if times}
        tab.page.mouse.move(*tab.on_track(name, before, index))
        tab.page.mouse.up()
    changes, asked, _ = tab.sweep("band", 0, 1, count / 10)
    tab.page.mouse.up()
    assert not asked
    figures["band"] = {key: f"{times}/{count - 1}" for key, times in changes.items()}
    tab.page.click(".play")
    seen = []
    for band in range(1, 7):
        tab.page.wait_for_function(f"band_value.textContent === '{band}' && !explore.isBusy()")
        seen.append(tab.pictures())
    figures["play"] = {key: f"{len({one[key] for one in seen})}/6" for key in seen[0]}
    return figures


def places(settings):
    """Along each slider from where it starts, and then anywhere. They are drawn at random."""
    random = np.random.default_rng(0)
    narrow, wide = OPENING_STEPS[:26], OPENING_STEPS[26:]
    openings = [*random.choice(narrow, 9, replace=False), *random.choice(wide, 3, replace=False)]
    along = [(1.0, threshold) for threshold in random.choice(THRESHOLD_STEPS, 30, replace=False)]
    along += [(opening, float(settings.threshold)) for opening in openings]
    return along, [
        (opening, threshold)
        for opening in openings
        for threshold in random.choice(THRESHOLD_STEPS, 2)
    ]


def misses(settings, pair, interpolated):
    """By place: the points' misses in error bars, and the error bars'. The aggregate is first."""
    every = {}
    for (opening, threshold), (names, dl, error) in sorted(interpolated.items()):
        analysis = Analysis(settings.replace(opening=opening, threshold=threshold), only_pair=pair)
        run.work(run.phases(analysis))
        exact = run.result(analysis)
        rows = sorted(range(len(names)), key=lambda k: names[k] != "aggregate")
        true, bar = np.array(
            [[exact[names[k]].dl, exact[names[k]].dl_error] for k in rows]
        ).swapaxes(0, 1)
        dl, error = (np.array(values, float)[rows] for values in (dl, error))
        # A single experiment's point is drawn only if it says something.
        is_drawn = np.fmax(error, bar) < WORST_SHOWN[kind_of(pair)] * np.abs(exact.theory)
        is_drawn[0] = True
        off = np.abs([(dl - true) / bar, error / bar - 1])
        every[opening, threshold] = np.where(is_drawn, off, np.nan)
    return every


def report(label, every):
    for who, rows in (("aggregate", slice(1)), ("the others", slice(1, None))):
        pulls, bars = np.array(list(every.values())).swapaxes(0, 1)[:, :, rows]
        place, _, j = np.unravel_index(np.nanargmax(pulls), pulls.shape)
        over = [np.mean(a[np.isfinite(a)] > most) for a, most in ((pulls, 0.35), (bars, 0.1))]
        print(
            f"  {label}, {who}: at most {np.nanmax(pulls):.2f} error bars (band {j + 1} at "
            f"{list(every)[place]}), rms {np.sqrt(np.nanmean(pulls**2)):.3f}, {over[0]:.2%} over "
            f"0.35; error bars off by at most {np.nanmax(bars):.0%}, {over[1]:.2%} over 10 %",
            flush=True,
        )


def measure(browser, case, base, is_compared):
    preset, estimator, pair = CASES[case]
    settings = nseapp.load_run(preset)
    settings = with_estimator(settings, estimator, settings)
    keys = "method", "edges", "threshold"
    query = urlencode({key: getattr(settings, key) for key in keys} | dict(v=2, pair=pair))

    def ratio(seconds):
        return f"{seconds:.1f} s ({base / seconds:.1f} times faster)"

    print(f"{preset}, {estimator}, {pair}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        cached = os.environ | dict(XDG_CACHE_HOME=folder, NSEAPP_DISK_CACHE_MB="")
        with server(preset, env=cached, **common.QUIET) as (process, url):
            tab, filled, exact = opened(browser, url, query)
            print(f"  empty cache: something to show {ratio(filled)}, exact {ratio(exact)}")
            start = time.perf_counter()
            for which in ("coarse", "all"):
                tab.wait_for_frames(which)
                print(f"  {which} frames after a further {ratio(time.perf_counter() - start)}")
            print(f"  peak memory {common.peak_memory(process.pid):.2f} GB", flush=True)
            along, anywhere = places(settings)
            interpolated = {
                (float(o), float(t)): tab.page.evaluate(AT, [o, t]) for o, t in (*along, *anywhere)
            }
            process.send_signal(signal.SIGSTOP)
            for name, figures in smoothness(tab, len(settings.bands)).items():
                print(f"  {name}:", ", ".join(f"{key} {value}" for key, value in figures.items()))
            assert tab.problems == [], tab.problems
            tab.page.close()
        with server(preset, env=cached, **common.QUIET) as (_, url):
            tab, filled, exact = opened(browser, url, query)
            tab.page.close()
            print(f"  restart: something to show {ratio(filled)}, exact {ratio(exact)}", flush=True)
    if is_compared:
        every = misses(settings, pair, interpolated)
        report(
            "along a slider",
            {place: every[place] for place in map(tuple, np.array(along).tolist())},
        )
        report(
            "anywhere", {place: every[place] for place in map(tuple, np.array(anywhere).tolist())}
        )


def let_go(tab, name, fraction):
    """The seconds from a click on a slider to its exact pictures."""
    tab.page.mouse.click(*tab.on_track(name, fraction))
    start = time.perf_counter()
    tab.settle()
    return time.perf_counter() - start


def early(browser):
    """Drags with no frames at all; and exact results, with and without frames in the making."""
    with server(**common.QUIET) as (_, url):
        tab = Tab(browser, f"{url}?lesson=", settle=False)
        tab.page.set_default_timeout(600_000)
        tab.settle()
        for name, start, end in (("band", 0.2, 0.65), ("threshold", 0.9, 0), ("opening", 0.6, 0.2)):
            changes, _, took = tab.sweep(name, start, end, 4)
            tab.page.mouse.up()
            tab.settle()
            rates = (f"{key} {times / took:.1f}" for key, times in changes.items() if times)
            print(f"With no frames, {name}:", ", ".join(rates), flush=True)
        times = {}
        for turn, is_hidden in enumerate([True, False, False, True] * 2):
            tab.page.evaluate(HIDE, is_hidden)
            for name, fraction in (("threshold", 0.41), ("band", 0.4), ("opening", 0.21)):
                tab.page.wait_for_timeout(1500)
                times.setdefault((name, is_hidden), []).append(
                    let_go(tab, name, fraction + turn % 2 / 8 + turn / 70)
                )
        for name in ("band", "threshold", "opening"):
            alone, beside = (np.median(times[name, is_hidden]) for is_hidden in (True, False))
            print(f"Exact after {name}: {alone:.2f} s, and {beside:.2f} s while preparing.")
        tab.page.close()


if __name__ == "__main__":
    print(common.processor())
    words = sys.argv[1:]
    if not (base := next((float(word) for word in words if word[0].isdigit()), 0)):
        from speed import baseline

        base = baseline()
    with chromium() as browser:
        for case in [word for word in words if word in (*CASES, "early")] or (*CASES, "early"):
            early(browser) if case == "early" else measure(
                browser, case, base, "smooth" not in words
            )
