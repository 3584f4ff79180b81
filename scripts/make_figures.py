"""Remake the figures of docs/method.md in assets/."""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import nseapp
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.responses import expected_bias
from nseapp.pipeline.sky_maps import BandMaps
from nseapp.plots.projection import Raster, View

ASSETS = Path(__file__).parents[1] / "assets"
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#666666"
QUICK = nseapp.load_run("quick").replace(method="paper", spectrum="wmap5")


def needlet():
    band = 61, 100
    windows = {"top-hat": nseapp.tophat_window(band), "prolate": nseapp.prolate_window(band, 1)}
    figure, rows = plt.subplots(2, 3, figsize=(9, 5), sharex="col", width_ratios=[1, 1.3, 1])
    angles = np.linspace(0, 45, 1000)
    sides = np.linspace(-30, 30, 400)
    for (name, window), (left, middle, right) in zip(windows.items(), rows, strict=True):
        values = np.pad(window.values / window.values.max(), (0, 20))
        left.fill_between(np.arange(values.size), values, step="mid", color=BLUE, alpha=0.8)
        left.set(xlim=(40, 120), ylim=(0, 1.1), ylabel=f"{name} $b_\\ell$, over its peak")
        profile = window.profile(np.radians(angles))
        profile = profile / profile[0]
        middle.semilogy(angles, np.abs(profile), color=BLUE, linewidth=1)
        middle.set(xlim=(0, 30), ylim=(1e-4, 1.5), ylabel="$|\\psi| / \\psi(0)$")
        picture = np.interp(np.hypot(*np.meshgrid(sides, sides)), angles, profile)
        right.imshow(picture, cmap="RdBu_r", vmin=-0.05, vmax=0.05, extent=(-30, 30, -30, 30))
        right.set(ylabel="degrees")
    titles = "The window", "The needlet's profile", "On the sky (±5 % of the peak)"
    labels = "multipole $\\ell$", "angle from its centre (degrees)", "degrees"
    for top, bottom, title, label in zip(*rows, titles, labels, strict=True):
        top.set_title(title)
        bottom.set_xlabel(label)
    return figure


def weights():
    analysis = Analysis(QUICK.replace(threshold=0.9))
    j = 12
    view = View((290, -48))  # The middle of the balloon's patch.
    raster = Raster.of(view, (-1.4, 1.4, -0.7, 0.7), 800)

    def square(values):
        return np.where(values > 0, values, np.nan).reshape(400, 800)[:, 200:600]

    maps = BandMaps(analysis, j, *raster.angles)
    shown = 1, 2, 3
    figure, axes = plt.subplots(1, 4, figsize=(9, 3.1))
    for axis, e in zip(axes, shown, strict=False):
        image = axis.imshow(square(maps.omega[e]), origin="lower", vmin=0, vmax=1)
        axis.set_title(f"ω of {QUICK.experiments[e].name}")
    label = "share of the combined coefficient (grey: not kept)"
    figure.colorbar(image, ax=axes[:3], location="bottom", aspect=50, label=label)
    image = axes[3].imshow(square(maps.w), origin="lower", cmap="magma", vmin=0)
    axes[3].set_title("w of the aggregate")
    figure.colorbar(image, ax=axes[3], location="bottom", aspect=16, label="weight per steradian")
    for axis in axes:
        axis.set(xticks=[], yticks=[], facecolor="#cccccc")
    return figure


def threshold():
    sharp = QUICK.replace(experiments=[replace(e, apodize=0) for e in QUICK.experiments])
    j = 7
    thresholds = np.linspace(0.3, 0.98, 18).round(2)
    analyses = [Analysis(sharp.replace(threshold=float(t))) for t in thresholds]
    power = analyses[0].window(j).band_power(analyses[0].spectrum)
    bias = [100 * expected_bias(one, j)[0] / power for one in analyses]
    errors = [100 * one.band(j).error[0] / power for one in analyses]
    weighted = (
        100 * nseapp.estimate(sharp.replace(method="decoupled"))["aggregate"].error[j] / power
    )
    figure, axis = plt.subplots(figsize=(7, 3.6))
    axis.plot(thresholds, np.abs(bias), color=ORANGE, label="published: size of the bias")
    axis.plot(thresholds, errors, color=BLUE, label="published: error bar")
    axis.axhline(weighted, color=GREY, linestyle="--", label="weighted edges: error bar, no bias")
    axis.set(xlabel="threshold", ylabel="percent of the band power", ylim=(0, None))
    axis.set_title("ℓ = {}–{}".format(*sharp.bands[j]))
    axis.legend(frameon=False)
    return figure


plt.rcParams.update({"figure.constrained_layout.use": True, "axes.titlesize": "medium"})
for draw in (needlet, weights, threshold):
    draw().savefig(ASSETS / f"{draw.__name__}.png", dpi=130)
