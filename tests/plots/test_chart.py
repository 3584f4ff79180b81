"""The notebook and the export draw one description. dashboard/test_drags.py has the screen."""

import colorsys
import warnings

import holoviews as hv
import numpy as np
import pytest
import skies
from matplotlib.colors import to_hex
from PIL import ImageColor

import nseapp
from nseapp.plots.chart import Points, chart
from nseapp.plots.figure import spectrum_figure
from nseapp.plots.style import Look, pen


@pytest.mark.parametrize(("method", "count"), [("paper", 3), ("cross", 2)])
def test_both_show_the_same_points_in_the_same_colours(method, count):
    result = nseapp.estimate(nseapp.load_run(skies.RUN).replace(method=method))
    plot = chart(result.settings, Points.of(result), Look())
    x, y = (np.array([getattr(one, key) for one in plot.series]) for key in "xy")
    colours = [one.pen.colour.lower() for one in plot.series]
    assert len(y) == count and y[-1] == pytest.approx(result["aggregate"].dl)

    axes = spectrum_figure(result).axes[0]
    lines = [bars.lines[0] for bars in axes.containers]
    assert np.array_equal(
        [line.get_xydata().astype(float).T for line in lines], np.stack([x, y], 1), equal_nan=True
    )
    assert [to_hex(line.get_color()) for line in lines] == colours
    assert axes.get_ylim() == plot.y_span

    marks = [layer for layer in nseapp.plot_spectrum(result) if type(layer) is hv.Scatter]
    assert np.concatenate([m["dl"] for m in marks]) == pytest.approx(y[np.isfinite(y)])
    assert [m.opts.get().kwargs["color"].lower() for m in marks] == colours


def test_a_result_in_temperature_has_one_pair():
    result = nseapp.estimate(nseapp.load_run(skies.RUN))
    assert result.of("TT")["aggregate"] is result["aggregate"]
    with pytest.raises(KeyError, match="'EE' was not estimated"):
        result.of("EE")


def test_points_beyond_an_axis_are_arrows_that_keep_their_values():
    result = nseapp.estimate(nseapp.load_run(skies.RUN))
    points = Points.of(result)
    dl, error, _ = points.values["aggregate"]
    dl[:] = points.theory + np.array([700, -70]) * error
    error[0] = 0.4 * dl[0]  # Too uncertain to stretch the axis.
    plot = chart(result.settings, points, Look())
    (y, y_way), (_, pull_way) = plot.placed(lead := plot.series[-1])
    assert (y_way[0], list(pull_way)) == (1, [0, -1]) and y[0] < plot.y_span[1]
    assert lead.pull[1] == pytest.approx(-70) and list(lead.dl) == list(dl)


def test_an_experiment_that_beats_the_aggregate_stays_on_the_axis():
    result = nseapp.estimate(nseapp.load_run(skies.RUN))
    points = Points.of(result)
    points.values["aggregate"][1] *= 4
    plot = chart(result.settings, points, Look())
    assert plot.strip.span[0] < np.nanmin([one.ratio for one in plot.series]) < 0.5


def test_the_first_experiments_differ_in_hue():
    hues = [360 * colorsys.rgb_to_hsv(*ImageColor.getrgb(pen(i).colour))[0] for i in range(4)]
    assert min(np.diff([*sorted(hues), min(hues) + 360])) > 35


def test_a_name_in_any_script_is_no_row_of_boxes(tmp_path):
    """One of matplotlib's own fonts has the second name. The machine may have one for the third."""
    names = "Ω", "𝔸ℭ⦀", "南極望遠鏡"
    settings = skies.paper_settings(
        experiments=[dict(name=n, nside=16) for n in names], bands=[[9, 20]]
    )
    figure = spectrum_figure(nseapp.estimate(settings))
    with warnings.catch_warnings(action="error"):  # matplotlib warns of each box.
        figure.savefig(tmp_path / "figure.png")
    labels = {text.get_text() for text in figure.legends[0].get_texts()}
    assert set(names[:2]) < labels and labels & {names[2], "experiment 3"}
