"""A large run's memory, and how one band's time grows. Takes about three minutes."""

import tempfile
from pathlib import Path

import common
import numpy as np
import skies

from nseapp.estimation.run import transforming, work
from nseapp.pipeline.analysis import Analysis
from nseapp.support.cache import FIELDS, MAPS, RESULTS


def wide(count, nside, bands):
    """Nearly full-sky experiments that share neither mask nor noise."""
    return skies.paper_settings(bands=bands, experiments=[
        dict(name=f"E{i}", nside=nside, mask=dict(galaxy=0.9 - 0.01 * i, holes=700),
             noise=dict(uk_arcmin=40, pattern="scan"), beam=5 * 2048 / nside)
        for i in range(count)
    ])  # fmt: skip


def band_time(settings):
    analysis, times = Analysis(settings), []
    work([transforming(analysis)])
    for _ in range(3):
        FIELDS.reset(), RESULTS.reset()
        times.append(common.timed(Analysis(settings).band, 0))
    return min(times)


def growth(label, sizes, settings):
    times = [band_time(settings(size)) for size in sizes]
    power = np.polyfit(np.log(sizes), np.log(times), 1)[0]
    steepest = np.max(np.diff(np.log(times)) / np.diff(np.log(sizes)))
    common.print_table(
        [label, *sizes, "fitted power", "steepest step"],
        [["seconds", *(f"{t:.2g}" for t in times), f"{power:.2f}", f"{steepest:.2f}"]],
    )


MAPS.reset(4e9)
growth("ℓmax", [500, 1000, 2000, 4000], lambda n: wide(1, 256 * n // 500, [[n - 99, n]]))
growth("experiments", [1, 2, 4, 8], lambda n: wide(n, 512, [[901, 1000]]))
with tempfile.TemporaryDirectory() as folder:
    # Two bands are worked on at a time, so the top two set the peak however many there are.
    bands = [[2, 200], [1801, 2000], [3601, 3800], [3801, 4000]]
    run = common.as_files(wide(3, 2048, bands), Path(folder))
    seconds, peak = common.command("run", run, "-o", Path(folder) / "out.csv")
    print(f"Three maps at nside 2048, 4 bands to ℓ = 4000: {seconds:.0f} s and {peak:.1f} GB.")
