"""Redraw the paper's comparisons into assets/, and print the tables of docs/validation.md.

It resumes from the skies that it keeps in benchmarks/output; delete that to start again.
`python benchmarks/validation.py [bias] [ensembles] [real]` runs those parts, or all.
"""

import itertools
import sys
import tempfile
from pathlib import Path

import common
import numpy as np
import simulations
import skies
from matplotlib.figure import Figure
from scipy import stats

import nseapp
from nseapp.plots.style import pen

LEAST_MODES = 50


def span(values, form=".2f"):
    return f"{np.nanmin(values):{form}} to {np.nanmax(values):{form}}"


def squares(study, k=0):
    return (study.powers[:, k] - study.truth) ** 2


def paired_excess(a, b):
    """How far the mean of `a` lies above that of `b`, in the error of that difference."""
    return (a - b).mean(0) / stats.sem(a - b)


def lines(axes, title, label, series, **scales):
    for i, (name, (x, y)) in enumerate(series.items()):
        axes.plot(x, y, color=pen(i).colour, marker=pen(i).print_marker, ms=3.5, lw=1, label=name)
    axes.set(title=title, xlabel=r"multipole $\ell$", ylabel=label, **scales)
    axes.legend(frameon=False, fontsize=8)
    axes.spines[["top", "right"]].set_visible(False)


def draw(one, six):
    figure = Figure(figsize=(13, 11), layout="constrained")
    axes, base = figure.subplots(3, 3).ravel(), one["prolate 2"]

    def nmse(*names):
        return {name: (one[name].ell, one[name].normalised_mse[0]) for name in names}

    def change(*names):
        return {name: (base.ell, 100 * (one[name].mse[0] / base.mse[0] - 1)) for name in names}

    families = "top-hat", "prolate 1", "prolate 2", "prolate 3"
    lines(axes[0], "Window families", "normalised MSE", nmse(*families), yscale="log")
    lines(
        axes[1],
        "Thresholds against 0.9",
        "change in MSE (%)",
        change("threshold 0.95", "threshold 0.98"),
    )
    lines(axes[2], "A wrong prior", "change in MSE (%)", change("prior × 0.9", "prior × 1.1"))
    rivals = "pcl-uniform", "pcl-weighted", "prolate 2", "decoupled, threshold 0.5"
    lines(axes[3], r"Against pseudo-$C_\ell$", "normalised MSE", nmse(*rivals), yscale="log")
    for where, name in zip(axes[4:6], ("prolate 2", "top-hat"), strict=True):
        extent = (0.5, base.ell.size + 0.5) * 2
        image = where.imshow(
            np.abs(one[name].band_correlation()), origin="lower", vmin=0, vmax=1, extent=extent
        )
        where.set(title=f"Correlation: {name}", xlabel="band", ylabel="band")
    figure.colorbar(image, ax=axes[5], label="|correlation|", shrink=0.8)
    shown = "WMAP", "BOOMERanG", "ACBAR", "aggregate"
    for where, name in zip(axes[6:8], ("paper", "decoupled, threshold 0.5"), strict=True):
        study = six[name]
        relative = {n: (study.ell, study.mse[study.names.index(n)] / study.truth**2) for n in shown}
        title = f"Six experiments: {study.settings.method}"
        lines(where, title, "MSE / C²", relative, yscale="log", ylim=(5e-5, 1))
    study = six["paper"]
    rho = {n: (study.ell, study.aggregate_correlation()[study.names.index(n)]) for n in shown[:3]}
    lines(axes[8], "Correlation with the aggregate", "correlation", rho)
    figure.savefig(skies.ROOT / "assets/validation.png", dpi=100)


def claims(one, six):
    base, high = one["prolate 2"], one["prolate 2"].ell >= 300
    count = base.ell.size
    for name in ("prolate 1", "top-hat", "prolate 3"):
        ratio = base.normalised_mse[0] / one[name].normalised_mse[0]
        yield (
            f"prolate 2 / {name}",
            f"lower in {np.sum(ratio < 1)} of {count}; median {np.median(ratio):.2f}",
        )
    for name in ("threshold 0.95", "threshold 0.98", "prior × 0.9", "prior × 1.1", "tuned"):
        ratio = one[name].mse[0] / base.mse[0]
        yield (
            f"MSE, {name} / default",
            f"{span(ratio[~high], '.3f')} below 300; {span(ratio[high], '.3f')} above; "
            f"median {np.median(ratio):.3f}",
        )
    uniform, weighted = (squares(one[name]) for name in ("pcl-uniform", "pcl-weighted"))
    better = np.where(uniform.mean(0) < weighted.mean(0), uniform, weighted)
    for name, use in (
        ("prolate 2", high),
        ("prolate 2", ~high),
        *((n, base.ell >= 19) for n in one if "decoupled" in n),
    ):
        ratio, excess = (
            (squares(one[name]).mean(0) / better.mean(0))[use],
            paired_excess(squares(one[name]), better)[use],
        )
        yield (
            f"MSE, {name} / better pseudo-Cl, l = {span(base.ell[use], '.0f')}",
            f"{span(ratio)}; above in {np.sum(ratio > 1)} of {use.sum()}, "
            f"by at most {excess.max():.1f} sigma",
        )
    for name in ("prolate 2", "top-hat"):
        matrix = one[name].band_correlation()
        beyond = matrix[np.triu_indices(count, 2)]
        yield (
            f"correlation, {name}",
            f"next band {span(np.diag(matrix, 1))}; "
            f"beyond, rms {np.sqrt(np.mean(beyond**2)):.3f} "
            f"(chance {len(base.powers) ** -0.5:.3f})",
        )
    for name, study in six.items():
        if "cross" in name:
            continue
        others = range(1, len(study.names))
        with np.errstate(invalid="ignore"):
            excess = np.nanmax(
                [paired_excess(squares(study), squares(study, k)) for k in others], 0
            )
        ratio = study.mse[0] / np.nanmin(study.mse[1:], 0)
        lost = np.flatnonzero(excess > 3) + 1
        yield (
            f"aggregate / best other MSE, {name}",
            f"{span(ratio)}; 3 sigma worse in bands {lost.tolist()}",
        )
    study = six["paper"]
    yield (
        "ACBAR with the aggregate, top three bands",
        np.round(study.aggregate_correlation()[study.names.index("ACBAR"), -3:], 3),
    )


def well_measured(settings, modes):
    return (modes >= LEAST_MODES) & (np.array(settings.bands)[:, 0] > 20)


def error_bars(studies):
    for name, (study, modes) in studies.items():
        ratio = (study.error / study.sd)[well_measured(study.settings, modes)]
        chance = (2 * (len(study.powers) - 1)) ** -0.5
        beyond = np.sum(np.abs(1 / ratio - 1) > 0.1 + 2 * chance)
        yield (
            name,
            ratio.size,
            f"{ratio.mean():.3f}",
            f"{ratio.std():.3f}",
            f"{chance:.3f}",
            span(ratio),
            beyond,
        )


def biases(tables):
    for name, (settings, pulls, modes) in tables.items():
        pulls = pulls[0][:, well_measured(settings, modes)]
        size, error = np.abs(pulls.mean(0)), stats.sem(pulls)
        yield (
            name,
            size.size,
            f"{np.sqrt(np.mean(size**2)):.3f}",
            f"{np.sqrt(np.mean(error**2)):.3f}",
            f"{size.max():.2f} ± {error[size.argmax()]:.2f}",
            np.sum(size > 0.2),
            np.sum(size > 0.2 + 2 * error),
        )


def real_maps(data):
    with tempfile.TemporaryDirectory() as folder:
        run = nseapp.load_run(skies.wmap_run(data, Path(folder)))
    planck = [
        nseapp.prolate_window(band).band_power(skies.planck_measured(data)) for band in run.bands
    ]
    for method in ("paper", "decoupled"):
        spectrum = nseapp.estimate(run.replace(method=method))["aggregate"]
        yield (
            method,
            *(
                f"{p:.2f} ± {e:.2f}"
                for p, e in zip(spectrum.power / planck, spectrum.error / planck, strict=True)
            ),
        )


def smica(data):
    settings = skies.smica_run(data)
    polspice = [
        nseapp.prolate_window(band).band_power(skies.smica_polspice(data))
        for band in settings.bands
    ]
    variants = [
        settings.replace(method=method, threshold=threshold)
        for method, threshold in itertools.product(("paper", "decoupled"), (0.5, 0.9))
    ]
    for one in (*variants, settings.replace(method="decoupled", edges="weighted")):
        spectrum = nseapp.estimate(one)["aggregate"]
        pulls = (spectrum.power - polspice) / spectrum.error
        method = one.method + ", weighted" * one.has_weighted_edges
        yield method, one.threshold, span(pulls, "+.2f"), f"{pulls[-1]:+.2f}"


def ensembles():
    six, sharp = simulations.six_experiments()
    one = simulations.uneven_noise()
    plain = [{name: study for name, (study, _) in studies.items()} for studies in (one, six)]
    draw(*plain)
    common.print_table(["comparison", "result"], claims(*plain))
    quoted = {
        f"uneven-noise, {n}": s for n, s in one.items() if n.startswith(("prolate 2", "dec", "pcl"))
    }
    quoted |= {f"six-experiments, {name}": study for name, study in six.items()}
    quoted |= {f"sharp edges, {name}": study for name, study in sharp.items()}
    header = ["run", "cells", "mean", "rms spread", "by chance", "range", "over 10 % by 2σ"]
    common.print_table(header, error_bars(quoted))


def bias():
    header = [
        "run",
        "cells",
        "rms bias",
        "rms of its error",
        "largest",
        "over 0.2",
        "over 0.2 by 2σ",
    ]
    common.print_table(header, biases(simulations.biases()))


def real():
    if skies.DATA.is_dir():
        common.print_table(
            ["WMAP / Planck", *(f"{a}–{b}" for a, b in skies.WMAP_BANDS)],
            real_maps(skies.DATA),
        )
        common.print_table(["SMICA", "threshold", "all bands", "201–250"], smica(skies.DATA))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("bias", "ensembles", "real"):
        {"bias": bias, "ensembles": ensembles, "real": real}[part]()
