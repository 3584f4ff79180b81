"""The needlet sums' response, against their exact mean: the sum over every mode of the sky.

The modes are made and masked with healpy, on pixels so coarse that there are few of them.
"""

from dataclasses import replace
from functools import cache

import healpy as hp
import numpy as np
import pytest
import skies
from plain_weights import weights_on_grid

from nseapp import methods
from nseapp.pipeline import band_sums, responses
from nseapp.pipeline.analysis import Analysis
from nseapp.pipeline.error_bars import samples
from nseapp.pipeline.responses import band_responses
from nseapp.pipeline.theories import spectrum
from nseapp.support.cache import RESULTS

pytestmark = pytest.mark.slow
NSIDE = 8
LMAX = 3 * NSIDE - 1
BANDS = [[4, 9], [10, 17]]
ELL = np.arange(LMAX + 1)
MASK = skies.disc(NSIDE, 30, 50, 65) * (1 - skies.disc(NSIDE, 30, 50, 12))
COMMON = dict(nside=NSIDE, mask=MASK, pixel_window=False)
EDGES = [dict(threshold=0.5), dict(edges="weighted", threshold=0.05)]
MODE_ELL = np.repeat(ELL[2:], 2 * ELL[2:] + 1)
FLAT = np.where(np.arange(600) >= 2, 1 / np.maximum(np.arange(600), 1) ** 2, 0)
POLARISED = skies.paper_settings(
    experiments=[COMMON | dict(name="A", beam=300, polarisation=True)],
    bands=BANDS, threshold=0.5, fields="TEB", spectrum=np.outer([1, 1, 0.1, 0.5], FLAT),
)  # fmt: skip


@cache
def masked_modes(field):
    """(modes, T or E and B, a_ℓm) of each real harmonic of one field, from ℓ = 2, once masked."""
    every = []
    for _, alm in skies.every_mode(LMAX):
        if field == "T":
            masked = MASK * skies.without_dipole(hp.alm2map(alm, NSIDE), MASK)
            every.append([hp.map2alm(masked, LMAX, iter=0)])
        else:
            both = [alm, 0 * alm] if field == "E" else [0 * alm, alm]
            every.append(hp.map2alm_spin(MASK * hp.alm2map_spin(both, NSIDE, 2, LMAX), 2, LMAX))
    return np.array(every, np.complex64)


def exact_response(analysis, j, source):
    """The aggregate's F_ℓ to the C_ℓ of the pair `source`."""
    coverages = band_sums.coverages(analysis.choice(j))
    weighting = analysis.weighting(j)
    weights = weights_on_grid(coverages, weighting, analysis.enabled)
    w = weights.density * coverages[0].grid.area[:, None]

    def combined(i, of):
        """γ̃ of the pair's first or last field, for each mode of the field `of`."""
        coverage = coverages[i]
        out = np.zeros((MODE_ELL.size, *w.shape), np.float32)
        if (of == "T") != (analysis.pair[i] == "T"):
            return out
        for e in analysis.enabled:
            beam = analysis.of(2 * of).instrument(e).beam[MODE_ELL]
            gammas = [
                coverage.gamma(alm, e) for alm in masked_modes(of)[:, analysis.surveys[i].row]
            ]
            factor = weights.fields[i].factors[e][coverage.box(e)]
            out[:, *coverage.box(e)] += factor * np.array(gammas) * beam[:, None, None]
        return out

    orders = dict.fromkeys([source, source[::-1]])
    means = sum(np.einsum("mxy,mxy,xy->m", combined(0, x), combined(-1, y), w) for x, y in orders)
    return np.bincount(MODE_ELL, means) / w.sum()


def applied(rows, spectrum):
    return rows[: LMAX + 1] @ spectrum[: LMAX + 1]


@pytest.mark.parametrize("edges", EDGES)
def test_temperature_with_two_beams(edges):
    """With weighted edges, the wider one has a negative weight on much of the sky."""
    experiments = [COMMON | dict(name=name, beam=beam) for name, beam in (("A", 300), ("B", 420))]
    analysis = Analysis(
        skies.paper_settings(experiments=experiments, bands=BANDS, method="decoupled", **edges)
    )
    for j in analysis.bands:
        exact = exact_response(analysis, j, "TT")
        for sky in (skies.SPECTRUM, skies.SPECTRUM[: LMAX + 1] * ELL**0.5):
            ours = applied(band_responses(analysis, j)[0].to_same, sky)
            assert ours == pytest.approx(applied(exact, sky), rel=0.025)
        # The beams weaken the upper half of a band, which no smooth sky would show.
        upper = np.where(np.mean(BANDS[j]) < ELL, 1.0, 0.0) * (BANDS[j][1] >= ELL)
        ours = applied(band_responses(analysis, j)[0].to_same, upper)
        assert ours == pytest.approx(applied(exact, upper), rel=0.05)


@pytest.mark.parametrize(
    ("pair", "source"), [("EE", "EE"), ("BB", "EE"), ("TE", "TE"), ("EB", "EB")]
)
def test_polarisation(pair, source):
    analysis = Analysis(POLARISED, only_pair=pair)
    for j in analysis.bands:
        response = band_responses(analysis, j)[0]
        ours = response.to_same if pair == source else response.to_other
        exact = applied(exact_response(analysis, j, source), FLAT)
        assert applied(ours, FLAT) == pytest.approx(exact, rel=0.025 if pair == source else 0.04)


@cache
def exact_mean(settings, pair, j):
    analysis = Analysis(settings, only_pair=pair)
    responses = {source: exact_response(analysis, j, source) for source in ("EE", "BB")}
    return sum(applied(rows, analysis.of(source).spectrum) for source, rows in responses.items())


class OnAverage(Analysis):
    """Its sums of EE and BB are their exact means."""

    def band(self, j, cross=None):
        mean = exact_mean(self.settings, self.pair, j)
        band = super().band(j, cross)
        return replace(band, power=np.full_like(band.power, mean))


def test_the_false_b_that_e_makes_is_taken_off():
    """It is measured from EE, and here it is larger than the true BB."""
    settings = POLARISED.replace(method="decoupled", errors="analytic")
    analysis = OnAverage(settings, only_pair="BB")
    truth = [analysis.window(j).band_power(0.1 * FLAT) for j in analysis.bands]
    assert methods.spectra(analysis, "BB")["aggregate"].power == pytest.approx(truth, rel=0.05)


@pytest.mark.parametrize("edges", EDGES)
def test_te_on_the_largest_scales(edges):
    """There the product of the two fields' leaks changes sign along an edge."""
    experiments = [
        COMMON | dict(name=name, beam=beam, polarisation=True, noise=dict(uk_arcmin=4))
        for name, beam in (("A", 300), ("B", 420))
    ]
    settings = skies.paper_settings(
        experiments=experiments, bands=[[2, 16]], fields="TEB", spectrum="planck2018",
        method="decoupled", **edges,
    )  # fmt: skip
    analysis = Analysis(settings, only_pair="TE")
    exact, ours = exact_response(analysis, 0, "TE"), band_responses(analysis, 0)[0].to_same
    for sky in (analysis.spectrum, analysis.spectrum * (np.arange(analysis.spectrum.size) < 6)):
        assert abs(applied(ours, sky) - applied(exact, sky)) < 0.1 * analysis.band(0).error[0]


@pytest.mark.parametrize("edges", EDGES)
def test_te_where_tt_and_ee_have_unlike_slopes(edges):
    """Each field's leak then goes with the other's unmasked coefficient, by 4 % of the band."""
    spectra = np.array([FLAT**2, FLAT > 0, FLAT > 0, FLAT / 2])
    settings = POLARISED.replace(spectrum=spectra, bands=[[4, 17]], method="decoupled", **edges)
    analysis = Analysis(settings, only_pair="TE")
    exact, ours = exact_response(analysis, 0, "TE"), band_responses(analysis, 0)[0].to_same
    assert applied(ours, FLAT) == pytest.approx(applied(exact, FLAT), rel=0.01)


def test_red_noise():
    """Above its white floor, noise is a sky of its own that no beam has blurred."""
    noise = dict(rms=30, knee=100, slope=-4)
    analysis = Analysis(
        skies.paper_settings(
            experiments=[COMMON | dict(name="A", noise=noise)], bands=BANDS, threshold=0.5
        )
    )
    shape = 1 + (np.maximum(ELL, 1) / 100) ** -4.0
    excess = 30**2 * hp.nside2pixarea(NSIDE) * (shape - shape[-1])
    for j in analysis.bands:
        exact = applied(exact_response(analysis, j, "TT"), excess)
        window = analysis.window(j)
        taken_off = analysis.band(j).noise[0] * (1 - shape[-1] / window.band_power(shape))
        assert taken_off + band_responses(analysis, j)[0].offset == pytest.approx(exact, rel=0.025)


def responses_of(settings, monkeypatch, **constants):
    for name, value in constants.items():
        module = "pipeline.analysis" if name == "MOST_PROBES" else "engine.response.kept_leak"
        monkeypatch.setattr(f"nseapp.{module}.{name}", value)
    RESULTS.reset()
    analysis = Analysis(settings)
    every = [band_responses(analysis, j)[0] for j in analysis.bands]
    monkeypatch.undo()
    RESULTS.reset()
    return every


MANY = dict(PROBE_PRECISION=(0, 0))


def test_probes_are_taken_until_a_response_has_its_precision(monkeypatch):
    patch = dict(name="A", nside=64, mask=dict(discs=[[300, -50, 15]]), beam=200)
    settings = skies.paper_settings(
        experiments=[patch],
        bands=[[a, a + 19] for a in range(31, 110, 10)],
        threshold=0.5,
        method="decoupled",
    )
    usual, best = (
        responses_of(settings, monkeypatch, **keys) for keys in ({}, MANY | dict(MOST_PROBES=256))
    )
    misses = [
        (x.mean([skies.SPECTRUM, np.zeros(1)]) - y.mean([skies.SPECTRUM, np.zeros(1)]))
        for x, y in zip(usual, best, strict=True)
    ]
    analysis = Analysis(settings)
    errors = [np.sqrt(np.mean(samples(analysis, j, 0) ** 2)) for j in analysis.bands]
    assert np.sqrt(np.mean(np.square(np.divide(misses, errors)))) < 0.05


@pytest.mark.parametrize("edges", [dict(threshold=0.9), EDGES[1]])
def test_the_leak_from_far_multipoles_is_kept_as_their_own_probes_find(edges, monkeypatch):
    """The leak is many error bars here. With one share for every ℓ, the miss is 0.7 to 1.7."""
    wide = dict(name="A", nside=128, mask=dict(galaxy=0.7, holes=500), beam=70)
    settings = skies.paper_settings(
        experiments=[wide], bands=[[201, 250]], method="decoupled", **edges
    )
    analysis, keys = Analysis(settings), MANY | dict(MOST_PROBES=8)
    (assumed,) = responses_of(settings, monkeypatch, **keys)
    tilted = replace(analysis.theory, tilt=-0.2)
    monkeypatch.setattr(responses, "assumed", lambda *_: tilted)  # The weights stay as they are.
    (right,) = responses_of(settings, monkeypatch, **keys)
    sky = [spectrum(tilted) * (225 / 500) ** 0.2, np.zeros(1)]
    error = np.sqrt(np.mean(samples(analysis, 0, 0) ** 2))
    assert abs(assumed.mean(sky) - right.mean(sky)) < 0.2 * error
