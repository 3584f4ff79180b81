"""Each map's spectrum by NaMaster, for speed.py. The arguments are map, mask, map, mask, …"""

import sys

import healpy as hp
import numpy as np
import pymaster as nmt

for map_path, mask_path in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
    values = hp.read_map(map_path, dtype=float)
    mask = hp.read_map(mask_path, dtype=float)
    lmax = min(2 * hp.get_nside(mask), 2000)  # As far as the needlets go.
    field = nmt.NmtField(mask, [values], lmax=lmax, n_iter=0, n_iter_mask=0)
    bins = nmt.NmtBin.from_lmax_linear(lmax, 50)
    assert np.isfinite(nmt.compute_full_master(field, field, bins)).all()
