"""The memory that `nseapp run` expects to need, beside its measured peak. Takes six minutes."""

import tempfile
from pathlib import Path

import common
import skies

import nseapp
from nseapp.pipeline.memory import peak_bytes


def wide(count, nside, **keys):
    top = 2 * nside
    experiments = [
        dict(name=f"E{i}", nside=nside, mask=dict(galaxy=0.9 - 0.01 * i), polarisation=True,
             noise=dict(uk_arcmin=40, pattern="scan"), beam=5 * 2048 / nside)
        for i in range(count)
    ]  # fmt: skip
    bands = [[top - 199, top - 100], [top - 99, top]]
    return skies.paper_settings(experiments=experiments, bands=bands, **keys)


CASES = {
    "1 map, nside 2048, paper": wide(1, 2048),
    "4 maps, nside 1024, paper": wide(4, 1024),
    "2 maps, nside 1024, decoupled": wide(2, 1024, method="decoupled"),
    "2 maps, nside 512, decoupled, TEB": wide(2, 512, method="decoupled", fields="TEB"),
    "1 map, nside 1024, paper, TEB": wide(1, 1024, fields="TEB"),
    "1 map, nside 1024, pcl-uniform": wide(1, 1024, method="pcl-uniform"),
    "1 map, nside 512, pcl-uniform, TEB": wide(1, 512, method="pcl-uniform", fields="TEB"),
}

rows = []
with tempfile.TemporaryDirectory() as folder:
    run = Path(folder) / "run.toml"
    for name, settings in CASES.items():
        nseapp.save_run(settings, run)
        _, peak = common.command("run", run, "-o", Path(folder) / "out.csv")
        expected = peak_bytes(settings, settings.method == "decoupled") / 1e9
        rows.append([name, f"{expected:.2f}", f"{peak:.2f}", f"{expected / peak:.2f}"])
print(common.processor())
common.print_table(["run", "expected, GB", "measured, GB", "ratio"], rows)
