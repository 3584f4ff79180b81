"""Weights that count a mask's leak as noise. The scatter is measured on skies of the tests' own."""

import moments
import numpy as np
import pytest
import skies
from plain_weights import weights_on_grid

import nseapp
from nseapp.pipeline import band_sums
from nseapp.pipeline.analysis import Analysis

WIDE = dict(name="wide", nside=64, mask=dict(galaxy=0.7), beam=70)
PATCH = dict(name="patch", nside=64, mask=dict(discs=[[300, -50, 30]]), beam=50)
FALSE_B = skies.paper_settings(
    experiments=[
        WIDE | dict(noise=dict(uk_arcmin=4), polarisation=True),
        PATCH | dict(noise=dict(uk_arcmin=1), polarisation=True),
    ],
    bands=[[21, 50], [51, 80]],
    fields="EB",
    spectrum="planck2018",
    method="decoupled",
)
TEMPERATURE = skies.SMALL.replace(bands=[[21, 50], [61, 100]], method="decoupled")


def weighted(settings):
    return settings.replace(edges="weighted", threshold=0.05)


def scatter(settings, pair):
    errors = np.sqrt(np.diag(moments.covariance(settings, 48)))
    return errors.reshape(len(settings.pairs), -1)[settings.pairs.index(pair)]


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "pair"), [(TEMPERATURE, "TT"), (FALSE_B, "BB")])
def test_it_is_as_good_as_the_best_threshold_and_the_best_experiment(settings, pair):
    ours = scatter(weighted(settings), pair)
    thresholds = [scatter(settings.replace(threshold=t), pair) for t in (0.5, 0.9, 0.98)]
    alone = [
        scatter(weighted(settings.replace(experiments=[e])), pair) for e in settings.experiments
    ]
    assert np.all(ours < 1.05 * np.min(thresholds, 0))
    assert np.all(ours < 1.02 * np.min(alone, 0))
    if pair == "BB":
        assert np.all(thresholds[0] > 1.5 * ours)


def test_the_weights_fade_towards_an_edge_and_pass_the_whole_sky():
    analysis = Analysis(weighted(FALSE_B), only_pair="BB")
    (coverage,) = band_sums.coverages(analysis.choice(1))
    weighting = analysis.weighting(1)
    density = weights_on_grid([coverage], weighting, [1]).density[coverage.box(1)]
    unmasked = coverage.unmasked(1)
    rim, inner, middle = (
        density[(unmasked > low) & (unmasked <= high)].mean()
        for low, high in ((0.05, 0.3), (0.8, 0.95), (0.995, 2))
    )
    assert 0 < 10 * rim < inner < middle

    both = weights_on_grid([coverage], weighting, [0, 1])
    transmission = np.zeros_like(both.fields[0].factors)
    packed = coverage.edges.transmission
    for e in range(2):
        transmission[e][coverage.box(e)] = coverage.in_box(packed.counts, e) * packed.step
    passed = np.sum(both.fields[0].factors * transmission, 0)
    assert passed[both.density > 0] == pytest.approx(1, abs=1e-4)


def test_with_no_mask_they_are_the_papers_weights():
    whole = [dict(name=name, nside=32, noise=noise) for name, noise in (("A", 30), ("B", 60))]
    settings = skies.paper_settings(experiments=whole, bands=skies.BANDS[1:], method="decoupled")
    plain, ours = (nseapp.estimate(one)["aggregate"] for one in (settings, weighted(settings)))
    assert np.abs((ours.power - plain.power) / plain.error).max() < 0.02


def test_the_threshold_that_a_file_leaves_unsaid():
    def threshold(**keys):
        return skies.paper_settings(experiments=[PATCH], **keys).threshold

    assert threshold() == threshold(method="decoupled") == threshold(edges="weighted") == 0.9
    assert threshold(method="cross-decoupled", edges="weighted") == 0.05
    assert threshold(method="decoupled", edges="weighted", threshold=0.7) == 0.7


def test_the_published_estimator_ignores_the_key():
    settings = nseapp.load_run(skies.RUN).replace(method="paper")
    plain, asked = map(nseapp.estimate, (settings, settings.replace(edges="weighted")))
    assert list(asked["aggregate"].power) == list(plain["aggregate"].power)
    assert asked.warnings == plain.warnings


def alike(beams):
    common = dict(nside=32, mask=dict(galaxy=0.7, holes=100), noise=0.1)
    experiments = [common | dict(name=f"E{i}", beam=beam) for i, beam in enumerate(beams)]
    return nseapp.Settings(experiments=experiments, bands=[[2, 20], [21, 40], [41, 60]])


@pytest.mark.slow
@pytest.mark.parametrize("beams", [[240] * 8, [120] + [400] * 7])
def test_many_maps_under_one_mask_scatter_no_more_than_the_best_of_them(beams):
    assert np.all(scatter(alike(beams), "TT") < 1.02 * scatter(alike(beams[:1]), "TT"))


def test_a_wide_beam_can_have_a_negative_weight_which_is_saved(tmp_path):
    nseapp.save_weights(alike([120, 400]), 3, tmp_path / "weights.fits")
    w, narrow, wide = skies.hp.read_map(tmp_path / "weights.fits", field=None)
    assert wide.min() < -0.01
    assert (narrow + wide)[w > 0] == pytest.approx(1, abs=1e-4)
