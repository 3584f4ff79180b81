"""The memory that `nseapp run` expects to need, beside its measured peak. Takes half an hour.

Words on the command line choose the runs whose names have them.
"""

import sys
import tempfile
from pathlib import Path

import common
import numpy as np
import skies

import nseapp
from nseapp.pipeline.memory import peak_bytes


def wide(count, nside, step=0.01, **keys):
    top = 2 * nside
    experiments = [
        dict(name=f"E{i}", nside=nside, mask=dict(galaxy=0.9 - step * i), polarisation=True,
             noise=dict(uk_arcmin=40, pattern="scan"), beam=5 * 2048 / nside + i / 10)
        for i in range(count)
    ]  # fmt: skip
    bands = [[top - 199, top - 100], [top - 99, top]]
    return skies.paper_settings(experiments=experiments, **dict(bands=bands) | keys)


def even(count, top):
    """Bands 11 wide, which overlap if they must."""
    return [[first, first + 10] for first in np.linspace(2, top - 10, count).astype(int).tolist()]


WEIGHTED = dict(method="decoupled", edges="weighted", threshold=0.05)
CASES = {
    "1 map, nside 2048, paper": wide(1, 2048),
    "4 maps, nside 1024, paper": wide(4, 1024),
    "2 maps, nside 1024, decoupled": wide(2, 1024, method="decoupled"),
    "2 maps, nside 512, decoupled, TEB": wide(2, 512, method="decoupled", fields="TEB"),
    "1 map, nside 1024, paper, TEB": wide(1, 1024, fields="TEB"),
    "1 map, nside 1024, pcl-uniform": wide(1, 1024, method="pcl-uniform"),
    "1 map, nside 512, pcl-uniform, TEB": wide(1, 512, method="pcl-uniform", fields="TEB"),
    "32 maps under one mask, nside 256, weighted": wide(
        32, 256, 0, bands=even(12, 512), **WEIGHTED
    ),
    "32 maps and masks, nside 256, paper": wide(32, 256, bands=even(12, 512)),
    "32 maps, nside 64, weighted, TEB": wide(32, 64, bands=even(4, 128), fields="TEB", **WEIGHTED),
    "500 bands, 1 map, nside 256, weighted": wide(1, 256, bands=even(500, 512), **WEIGHTED),
    "500 bands, 2 maps, nside 256, paper, TEB": wide(2, 256, bands=even(500, 512), fields="TEB"),
    "`six-experiments`": nseapp.load_run("six-experiments"),
    "the same with sharp masks": common.untapered(nseapp.load_run("six-experiments")),
    "the same with sharp masks, threshold 0.5": common.untapered(
        nseapp.load_run("six-experiments").replace(edges="threshold", threshold=0.5)
    ),
    "`quick-polarisation`, pure B": nseapp.load_run("quick-polarisation").replace(purify_b=True),
}


def rows(run):
    for name, settings in CASES.items():
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        nseapp.save_run(settings, run)
        _, peak = common.command("run", run, "-o", run.with_name("out.csv"))
        expected = peak_bytes(settings, settings.is_decoupled) / 1e9
        yield name, f"{expected:.2f}", f"{peak:.2f}", f"{expected / peak:.2f}"


if __name__ == "__main__":
    print(common.processor())
    with tempfile.TemporaryDirectory() as folder:
        header = ["run", "expected, GB", "measured, GB", "ratio"]
        common.print_table(header, rows(Path(folder) / "run.toml"))
