"""Bias and error bars where depth falls a millionfold, by the contrast at which sky is masked.

Skies and noise come from healpy and numpy. Takes three minutes.
"""

import common
import healpy as hp
import numpy as np
import skies

from nseapp import methods
from nseapp.engine.instrument import depth
from nseapp.pipeline.analysis import Analysis

NSIDE, SKIES = 32, 200
BANDS = [[2, 20], [11, 30], [21, 45], [41, 64]]
X = skies.vectors(NSIDE)[0]
WEIGHT = np.where(X > -0.3, np.clip((X + 0.3) / 0.4, 0.03, 1) ** 4, 0) / 60**2


def pulls(seed, method):
    noise = np.random.default_rng([seed, 7]).normal(size=X.size) / np.sqrt(WEIGHT + 1e-30)
    sky = hp.alm2map(skies.sky_alm(3 * NSIDE - 1, seed), NSIDE)
    keys = dict(name="A", map=sky + noise, noise=dict(ivar=WEIGHT), beam=0, pixel_window=False)
    settings = skies.paper_settings(experiments=[keys], bands=BANDS, threshold=0.5, method=method)
    analysis = Analysis(settings)
    spectrum = methods.spectra(analysis, "TT")["aggregate"]
    truth = [analysis.window(j).band_power(skies.SPECTRUM) for j in analysis.bands]
    return (spectrum.power - truth) / spectrum.error


rows = []
for contrast in (10, depth.GREATEST_CONTRAST, 1000, 10**4, 10**7):
    depth.GREATEST_CONTRAST = contrast
    skies.forget()
    for method in ("decoupled", "pcl-weighted"):
        found = np.array([pulls(seed, method) for seed in range(SKIES)])
        scatter = f"{found.std(0).min():.2f} to {found.std(0).max():.2f}"
        rows.append([contrast, method, f"{np.abs(found.mean(0)).max():.2f}", scatter])
common.print_table(["contrast", "method", "largest bias", "scatter over error bar"], rows)
