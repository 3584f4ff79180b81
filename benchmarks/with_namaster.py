"""NaMaster's half of namaster.py, for an interpreter that has `pymaster` and no nseapp."""

import sys
from itertools import product

import numpy as np
import pymaster as nmt

TAPERS = 0, 3, 6, 12  # In degrees. Pure B needs one of the last two.


def spectra(given, pair):
    """(ways, skies, wide or patch or cross, bins), as shares of the true band power."""
    edges = given["edges"]
    bins = nmt.NmtBin.from_edges(edges[:-1], edges[1:])
    truth = bins.bin_cell(given["spectra"][("TT", "EE", "BB").index(pair)])
    components = slice(0, 1) if pair == "TT" else slice(1, 3)
    beam = given["beams"][int(pair != "TT")]
    ways = []
    for taper, is_weighted in product(TAPERS[2:] if pair == "BB" else TAPERS[:3], (False, True)):
        masks = given["masks"].astype(float)
        masks = [nmt.mask_apodization(mask, taper, "C2") if taper else mask for mask in masks]
        masks = masks * given["weights"] if is_weighted else masks

        def fields(sky, masks=masks):
            return [
                nmt.NmtField(mask, maps[components], beam=beam, purify_b=pair == "BB")
                for mask, maps in zip(masks, sky.astype(float), strict=True)
            ]

        couples = (0, 0), (1, 1), (0, 1)
        first = fields(given["maps"][0])
        workspaces = [nmt.NmtWorkspace.from_fields(first[a], first[b], bins) for a, b in couples]
        powers = [
            [
                workspace.decouple_cell(nmt.compute_coupled_cell(both[a], both[b]))
                for workspace, (a, b) in zip(workspaces, couples, strict=True)
            ]
            for both in map(fields, given["maps"])
        ]
        ways.append(np.array(powers)[:, :, -1 if pair == "BB" else 0] / truth)
    return np.array(ways)


if __name__ == "__main__":
    inputs = dict(np.load(sys.argv[1]))
    np.savez(sys.argv[2], **{pair: spectra(inputs, pair) for pair in ("TT", "EE", "BB")})
