"""What the benchmarks share. They borrow the tests' browser and plain estimator."""

import itertools
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["NSEAPP_DISK_CACHE_MB"] = "0"  # Unless a benchmark says so, everything starts cold.
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
sys.path.insert(0, str(Path(__file__).parents[1] / "tests/reference"))

import healpy as hp
import numpy as np
import psutil

import nseapp
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.stages import map_values

QUIET = dict(stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def timed(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def untapered(settings):
    return settings.replace(experiments=[replace(e, apodize=0) for e in settings.experiments])


def whole_maps(analysis, e):
    """A simulated experiment's map, mask and sigma, over the full sky."""
    instrument = analysis.instrument(e)
    footprint = instrument.footprint
    maps = np.zeros((3, footprint.pixelisation.size), np.float32)
    maps[:, footprint.pixels] = (
        map_values(analysis.observation(e))[0],
        footprint.mask,
        instrument.sigma,
    )
    return maps


def as_files(settings, folder):
    """Write a simulated run as FITS files, three for each experiment, and return its run file."""
    analysis, experiments = Analysis(settings), []
    for e, experiment in enumerate(settings.experiments):
        paths = [folder / f"{experiment.name}-{kind}.fits" for kind in ("map", "mask", "sigma")]
        for path, values in zip(paths, whole_maps(analysis, e), strict=True):
            hp.write_map(path, values, dtype=np.float32, column_units="uK", overwrite=True)
        even = analysis.instrument(e).pattern is None
        experiments.append(dict(
            name=experiment.name, group=experiment.group, map=paths[0], mask=paths[1],
            noise=experiment.noise if even else dict(sigma=paths[2]), beam=experiment.beam or 0,
        ))  # fmt: skip
    nseapp.save_run(settings.replace(experiments=experiments), folder / "run.toml")
    return folder / "run.toml"


def command(*words):
    """Run nseapp in a new process: seconds, and the peak of its memory in GB."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "nseapp", *map(str, words)], **QUIET)
    while process.poll() is None:
        peak = max(peak, peak_memory(process.pid))
        time.sleep(0.02)
    assert process.returncode == 0
    return time.perf_counter() - start, peak


def peak_memory(pid, field="VmHWM"):
    """In GB, as Linux counts it. VmRSS gives the present figure."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) * 1024e-9 for line in lines if line.startswith(field)), 0)


def print_table(header, rows):
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()


def processor():
    text = Path("/proc/cpuinfo").read_text()
    name = text.split("model name")[1].splitlines()[0].strip("\t :")
    return f"{name}, {len(os.sched_getaffinity(0))} cores{', AVX-512' * ('avx512f' in text)}"
