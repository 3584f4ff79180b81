"""What 100 one-pixel holes cost pure B, with each taper of theirs. It takes two minutes."""

import common
import numpy as np
import skies

import nseapp
from nseapp.studies.tensors import fit_tensors

NSIDE = 256
BANDS = [[21, 50], [51, 80], [81, 120], [121, 200], [201, 300], [301, 400]]
WHOLE = skies.disc(NSIDE, 300, -50, 50).astype(float)
HOLED = WHOLE.copy()
HOLED[np.random.default_rng(0).choice(np.flatnonzero(WHOLE), 100, replace=False)] = 0


def errors(mask, purify_b=True, **keys):
    """Those of the first and the last band of BB, and that of r."""
    keys |= dict(name="A", nside=NSIDE, beam=30, noise=dict(uk_arcmin=2), polarisation=True)
    experiments = [keys | dict(mask=mask)]
    result = nseapp.estimate(
        nseapp.Settings(experiments=experiments, bands=BANDS, fields="EB", purify_b=purify_b)
    )
    return np.array([*result.of("BB")["A"].error[[0, -1]], fit_tensors(result).error])


without = errors(WHOLE, apodize=8)
cases = {f"Pure B, holes tapered by {w}°": dict(apodize=8, apodize_holes=w) for w in (8, 3, 1)}
cases["Plain B, holes left sharp"] = dict(purify_b=False, apodize=8, apodize_holes=0)
common.print_table(
    ["over no holes", "σ, ℓ = 21–50", "σ, ℓ = 301–400", "σ(r)"],
    ((name, *np.round(errors(HOLED, **keys) / without, 2)) for name, keys in cases.items()),
)
