"""Time this checkout beside earlier commits, on `six-experiments` with the published estimator.

`python benchmarks/against.py COMMIT...` takes about four minutes for each. The checkouts take
turns, on the same files and through the public API alone.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import ducc0
import numpy as np

import nseapp

ROOT = Path(__file__).parents[1]
ROUNDS = 3


def seconds(function, *arguments, **keywords):
    start = time.perf_counter()
    function(*arguments, **keywords)
    return time.perf_counter() - start


def measure(run):
    """Seconds for each action, by the nseapp that is on the path."""
    words = [sys.executable, "-m", "nseapp", "run", run, "-o", Path(run).with_name("out.csv")]
    yield "`nseapp run`", seconds(subprocess.run, words, check=True, capture_output=True)
    six = nseapp.load_run(run)
    nseapp.estimate(six)
    bands, experiments = range(len(six.bands)), list(enumerate(six.experiments))
    for label, changes in {
        "threshold": [dict(threshold=t) for t in (0.5, 0.6, 0.7, 0.8, 0.95)],
        "prior": [dict(prior_scale=s) for s in (0.5, 0.8, 1.2, 1.5, 2)],
        "an experiment switched": [
            dict(experiments=[replace(x, enabled=i != e) for i, x in experiments])
            for e, _ in experiments
        ],
        "one band's opening": [
            dict(opening=[o if i == j else 1 for i in bands])
            for j in (25, 28, 38)
            for o in (0.7, 1.3)
        ],
    }.items():
        yield label, np.mean([seconds(nseapp.estimate, six.replace(**c)) for c in changes])


def transforms(run):
    """Seconds inside ducc0's spherical transforms, for a process that has one core."""
    spent = []

    def counted(function, *arguments, **keywords):
        start, found = time.thread_time(), function(*arguments, **keywords)
        spent.append(time.thread_time() - start)
        return found

    for name in filter(lambda name: callable(getattr(ducc0.sht, name)), dir(ducc0.sht)):
        if not name.startswith("_"):
            setattr(ducc0.sht, name, partial(counted, getattr(ducc0.sht, name)))
    nseapp.estimate(nseapp.load_run(run))
    yield f"transforms on one core, {Path(run).parent.name} patches", sum(spent)


def main(commits):
    import common  # It reaches into this checkout, so the others must not import it.

    print(common.processor())
    with tempfile.TemporaryDirectory() as folder:
        six, runs = nseapp.load_run("six-experiments"), []
        for name, settings in (("tapered", six), ("untapered", common.untapered(six))):
            Path(folder, name).mkdir()
            runs.append(common.as_files(settings, Path(folder, name)))
        trees = {commit: Path(folder, str(i)) for i, commit in enumerate(commits)}
        for commit, tree in trees.items():
            archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(tree, filter="data")
        trees["this checkout"] = ROOT

        def ask(tree, cores, *words):
            return json.loads(subprocess.check_output(
                [sys.executable, __file__, *words], cwd=tree,
                env=os.environ | dict(PYTHONPATH=str(tree)),
                preexec_fn=partial(os.sched_setaffinity, 0, cores),
            ))  # fmt: skip

        def turn(tree):
            cores = sorted(os.sched_getaffinity(0))
            found = ask(tree, cores, "--measure", runs[0])
            for run in runs:
                found |= ask(tree, cores[:1], "--transforms", run)
            return found

        rounds = [[turn(tree) for tree in trees.values()] for _ in range(ROUNDS)]
    rows = []
    for label in rounds[0][0]:
        # The best of the rounds, since the first also compiles.
        times = np.sort([[turn[label] for turn in turns] for turns in rounds], axis=0)
        rows.append(
            [label, *(f"{a / times[0, 0]:.2f} ({a:.3g} s, {b:.3g})" for a, b, *_ in times.T)]
        )
    common.print_table(["times as long (best, second best)", *trees], rows)


if __name__ == "__main__":
    if part := {("--measure",): measure, ("--transforms",): transforms}.get(tuple(sys.argv[1:2])):
        print(json.dumps(dict(part(sys.argv[2]))))
    else:
        main(sys.argv[1:])
