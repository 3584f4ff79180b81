"""The commands: serve, prepare, run, compare, mc, tune, forecast, site, info and fetch."""

import argparse
import atexit
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from .._version import __version__
from ..support.allocator import reuse_memory
from ..support.errors import InputError, ResultWarning, blame

if TYPE_CHECKING:
    from ..files.records import Kind
    from ..settings import Settings

_RUN = "a run file, a result, or a preset: six-experiments, uneven-noise, quick, polarisation, "
_RUN += "quick-polarisation or, once fetched, wmap9"


@contextmanager
def _progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    from tqdm import tqdm

    def show(label: str, done: int, total: int) -> None:
        if (label, total) != (bar.desc, bar.total):
            bar.desc = label
            bar.reset(total)
        bar.update(done - bar.n)

    # It is drawn only on a terminal, and is wiped at the end.
    with tqdm(desc="Starting", disable=None, leave=False, dynamic_ncols=True) as bar:
        yield (lambda *_: None) if bar.disable else show


def _say(message: str) -> None:
    print(message, file=sys.stderr)


def _check_memory(settings: "Settings", probed: bool = False) -> None:
    from ..pipeline.memory import shortage

    if warning := shortage(settings, probed):
        _say(f"warning: {warning}")


@contextmanager
def _saying_warnings() -> Iterator[None]:
    """Each warning becomes one plain line, once the work and its progress bar are over."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ResultWarning)
            yield
    finally:
        for message in dict.fromkeys(str(one.message) for one in caught):
            _say(f"warning: {message}")


def _check_outputs(
    arguments: argparse.Namespace, settings: "Settings", *outputs: tuple[str, "Kind"]
) -> None:
    """Refuse now, and not after a long computation."""
    from ..files.outputs import check_output

    taken = set()
    for path, kind in outputs:
        check_output(path, kind, settings, arguments.overwrite)
        if (real := os.path.realpath(path)) in taken:
            raise InputError(f"{path}: two outputs would go to this file. Give each its own.")
        taken.add(real)


def _run(arguments: argparse.Namespace) -> None:
    from ..checks.sentences import tally
    from ..estimation.run import estimate
    from ..exports.results import format_of
    from ..exports.saving import save_result
    from ..exports.weight_maps import save_weights
    from ..files.runs import load_run
    from ..settings.run import band_index, pair_named
    from ..support.cache import FIELDS

    settings = load_run(arguments.run)
    outputs = dict.fromkeys(arguments.output or ["spectrum.csv"])
    _check_outputs(
        arguments,
        settings,
        *((path, "spectrum") for path in outputs),
        *((path, "weight map") for _, path in arguments.weights),
    )
    for path in outputs:
        format_of(path)
    weights = [(int(band) if band.isdecimal() else band, path) for band, path in arguments.weights]
    for band, _ in weights:
        band_index(settings, band)
    pair = pair_named(settings, arguments.pair)
    _check_memory(settings)
    limit = FIELDS.limit
    FIELDS.reset(0 if settings.method == "paper" else limit)  # It uses each band's maps once.
    try:
        with _progress_bar() as progress, blame(arguments.run):
            result = estimate(settings, progress=progress)
    finally:
        FIELDS.reset(limit)
    if result.checks:
        _say(tally(result.checks))
    for name in result.pairs:
        if notes := [note for note in result.of(name)["aggregate"].notes if note]:
            bands = f"{name} " * (settings.fields != "T") + "bands"
            _say(f"{len(notes)} of {len(settings.bands)} {bands} are empty. {notes[0]}")
    for path in outputs:
        save_result(result, path, overwrite=arguments.overwrite)
    for band, path in weights:
        save_weights(settings, band, path, pair, overwrite=arguments.overwrite)


def _compare(arguments: argparse.Namespace) -> None:
    from ..exports.results import format_of
    from ..exports.saving import save_result
    from ..files.runs import load_run
    from ..studies.comparison import compare
    from ..studies.verdicts import null_verdict

    settings = load_run(arguments.run)
    outputs = dict.fromkeys(arguments.output or ["comparison.csv"])
    _check_outputs(arguments, settings, *((path, "comparison") for path in outputs))
    for path in outputs:
        format_of(path)
    _check_memory(settings, probed=True)
    with _progress_bar() as progress, blame(arguments.run):
        comparison = compare(settings, progress=progress)
        verdicts = [null_verdict(comparison, *two_maps) for two_maps in comparison.couples]
        for path in outputs:
            save_result(comparison, path, overwrite=arguments.overwrite)
    print(*verdicts, sep="\n")


def _monte_carlo(arguments: argparse.Namespace) -> None:
    from ..exports.tables import write_monte_carlo
    from ..files.checkpoint import Checkpoint
    from ..files.outputs import output
    from ..files.runs import load_run
    from ..studies.monte_carlo import monte_carlo
    from ..studies.verdicts import monte_carlo_verdict

    settings = load_run(arguments.run)
    _check_outputs(arguments, settings, (arguments.output, "Monte Carlo"))
    checkpoint = Path(f"{arguments.output}.partial")
    _check_memory(settings)
    try:
        with _progress_bar() as progress, blame(arguments.run):
            study = monte_carlo(
                settings, arguments.count,
                scheduler=arguments.scheduler, checkpoint=checkpoint, progress=progress,
            )  # fmt: skip
    except KeyboardInterrupt:
        _say(f"The same command resumes from {checkpoint}.")
        raise
    with output(arguments.output, "Monte Carlo", settings, arguments.overwrite) as scratch:
        write_monte_carlo(study, scratch)
    Checkpoint(checkpoint, study.settings).discard(arguments.count)
    for own in study.by_pair.values():
        _say(monte_carlo_verdict(own))


def _tune(arguments: argparse.Namespace) -> None:
    from ..exports.tables import tuning_rows
    from ..files.runs import load_run, save_run
    from ..studies.tuning import tune
    from ..studies.verdicts import tuning_verdict

    settings = load_run(arguments.run)
    _check_outputs(arguments, settings, (arguments.output, "run file"))
    _check_memory(settings, probed=True)
    with _progress_bar() as progress, blame(arguments.run):
        tuning = tune(settings, blur=arguments.blur, pair=arguments.pair, progress=progress)
    save_run(tuning.settings, arguments.output, overwrite=arguments.overwrite)
    for row in tuning_rows(tuning):
        print(
            "".join(
                cell.rjust(width) for cell, width in zip(row, (4, 12, 9, 11, 20, 18), strict=True)
            )
        )
    _say(tuning_verdict(tuning))


def _forecast(arguments: argparse.Namespace) -> None:
    from ..files.runs import load_run
    from ..studies.forecasts import forecast, lensing_note

    settings = load_run(arguments.run)
    if arguments.lensing is not None:
        settings = settings.replace(lensing=arguments.lensing)
    _check_memory(settings, probed=True)
    with _progress_bar() as progress, blame(arguments.run):
        errors = forecast(settings, progress=progress)
    width = max(map(len, errors))
    print(" " * width, *(f"{parameter:>11}" for parameter in errors["aggregate"]))
    for name, sigmas in errors.items():
        print(name.ljust(width), *(f"{sigma:11.3g}" for sigma in sigmas.values()))
    note = lensing_note(settings) if "BB" in settings.pairs else "They have no foregrounds."
    _say(f"These are errors of one σ, and inf is one that the bands cannot tell. {note}")


def _site(arguments: argparse.Namespace) -> None:
    from ..settings.checks import number
    from ..site.building import Plan, build

    with blame("--kiosk"):
        plan = Plan(kiosk=number(0, 86_400, "seconds")(arguments.kiosk))
    try:
        with _progress_bar() as progress:
            folder = build(arguments.folder, plan, progress)
    except KeyboardInterrupt:
        _say("The same command goes on from the lesson that it had reached.")
        raise
    _say(f"Open {folder / 'index.html'}, or copy the folder to any web host.")


def _info(arguments: argparse.Namespace) -> None:
    from ..files.describe import describe, report
    from ..files.disk import locate
    from ..settings import File

    problems = []
    for name in arguments.files:
        try:
            print(*report(describe(locate(File(name)))), sep="\n")
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\nnseapp: ".join(problems))


def _fetch(arguments: argparse.Namespace) -> None:
    from .fetch import fetch

    folder = fetch(arguments.name, arguments.mirror)
    _say(f"It is in {folder}. Try: nseapp serve {arguments.name}")


def _prepare(arguments: argparse.Namespace) -> None:
    from ..support.store import SIZE_VARIABLE
    from .preparing import prepare

    run = arguments.run or "six-experiments"
    with _progress_bar() as progress:
        store = prepare(run, progress)
    size = store.trim(store.limit)
    _say(f"{store.folder} holds {size / 1e6:,.0f} MB. Now try: nseapp serve {run}")
    if not store.has_kept_all:
        _say(f"warning: not all of it fits. Raise {SIZE_VARIABLE}, or free some of the disk.")


def _serve(words: list[str]) -> None:
    from .server import serve

    _announce_compiling()
    serve(words)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("nseapp", description="The needlet spectral estimator.")
    parser.add_argument("--version", action="version", version=f"nseapp {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str, action: Callable[..., None]) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.add_argument(
            "run", metavar="RUN", help=_RUN, nargs="?" if action in (_serve, _prepare) else None
        )
        sub.set_defaults(action=action)
        return sub

    serve = command("serve", "start the dashboard, on localhost", _serve)
    serve.epilog = "Options of `panel serve` may follow RUN, such as --port 5006 or --show."

    command("prepare", "fill the server's cache on disk for a lecture, lessons included", _prepare)

    run = command("run", "estimate the spectrum", _run)
    run.add_argument(
        "-o", "--output", action="append", metavar="OUT",
        help=".csv, .sacc, or a figure: .png, .pdf, .svg; may be repeated (default: spectrum.csv)",
    )  # fmt: skip
    run.add_argument(
        "--weights", nargs=2, action="append", default=[], metavar=("BAND", "FITS"),
        help="also write the ω and w maps of a band, counted from 1",
    )  # fmt: skip
    run.add_argument("--pair", help="the fields of those maps, such as BB (default: the first)")

    compare = command("compare", "give every two maps' cross-spectrum and null spectrum", _compare)
    compare.add_argument(
        "-o", "--output", action="append", metavar="OUT",
        help="as for run; may be repeated (default: comparison.csv)",
    )  # fmt: skip

    mc = command("mc", "measure bias and scatter on simulated skies", _monte_carlo)
    mc.add_argument("-n", "--count", type=int, default=100, help="how many skies (default: 100)")
    mc.add_argument("-o", "--output", default="mc.csv", metavar="OUT", help="(default: mc.csv)")
    mc.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")

    tune = command("tune", "choose each band's opening and threshold", _tune)
    tune.add_argument(
        "-o", "--output", default="tuned.toml", metavar="OUT", help="(default: tuned.toml)"
    )
    tune.add_argument(
        "--blur", type=float, default=0.0, metavar="PERCENT",
        help="how much wider in ℓ a window may get (default: 0, which holds the resolution)",
    )  # fmt: skip
    tune.add_argument("--pair", help="the fields to tune for, such as BB (default: the first)")

    for writing in (run, compare, mc, tune):
        writing.add_argument(
            "--overwrite", action="store_true",
            help="replace a file even if it is not an earlier output of this kind",
        )  # fmt: skip

    forecast = command("forecast", "give the errors of the cosmological parameters", _forecast)
    forecast.add_argument(
        "--lensing", type=float, metavar="SHARE",
        help="the share of the lensing BB that delensing leaves (default: the run's, or 1)",
    )  # fmt: skip

    site = commands.add_parser("site", help="write the lessons, the game and Explore as files")
    site.add_argument("folder", metavar="FOLDER", help="a new or empty one, or an earlier site")
    site.add_argument(
        "--kiosk", type=float, nargs="?", default=0, const=90, metavar="SECONDS",
        help="return to the opening when left alone for so long (90 if no number follows)",
    )  # fmt: skip
    site.set_defaults(action=_site)

    info = commands.add_parser("info", help="say what files hold, and how they would be read")
    info.add_argument("files", metavar="FILE", nargs="+")
    info.set_defaults(action=_info)

    fetch = commands.add_parser("fetch", help="download public maps, to be used as a preset")
    fetch.add_argument("name", metavar="NAME", help="wmap9")
    fetch.add_argument("--mirror", metavar="URL", help="a copy of the archive to take them from")
    fetch.set_defaults(action=_fetch)
    return parser


def _announce_compiling() -> None:
    from numba.core import event

    class Notice(event.Listener):
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                _say(
                    "Compiling, which takes half a minute. The code is kept for later runs, in the "
                    "package, your cache or $NUMBA_CACHE_DIR, if one of them can be written."
                )

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Notice())


def _own_the_process() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Not every terminal has ℓ.
    reuse_memory()
    # Searching the libraries' objects for cycles, on the way in and out, takes half a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    from ..engine.sphere.healpy_calls import without_plotting

    without_plotting()
    _announce_compiling()


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    # BLAS threads spin while they wait, on the cores that the transforms need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if not os.environ.get("OMP_NUM_THREADS", "").strip():
        os.environ.pop("OMP_NUM_THREADS", None)  # Each OpenMP library would complain of it.
    try:
        if words[:1] == ["serve"] and not {"-h", "--help"} & set(words):
            _serve(words[1:])
        else:
            if argv is None:
                _own_the_process()
            arguments = _parser().parse_args(words)
            with _saying_warnings():
                arguments.action(arguments)
    except InputError as error:
        _say(f"nseapp: {error}")
        return 2
    except MemoryError:
        _say("nseapp: this run does not fit in memory. Use fewer maps or lower bands.")
        return 2
    except KeyboardInterrupt:
        _say("nseapp: interrupted.")
        return 130
    return 0
