"""A frame's maps read back as numbers, as the browser reads them."""

import numpy as np


def codes_at(maps, step):
    """(maps, rows, columns) at one step of the threshold."""
    codes = maps["codes"].copy()
    if changes := maps["changes"]:
        for i in np.flatnonzero(changes["steps"] <= step):
            codes.reshape(len(codes), -1)[:, changes["pixels"][i]] = changes["codes"][:, i]
    return codes


def decoded(maps, step=0):
    """The values, with NaN for sky that is masked or dropped."""
    codes = codes_at(maps, step)
    coded = np.interp(codes, [2, np.iinfo(codes.dtype).max], maps["coded"])
    return np.where(codes < 2, np.nan, 10**coded if maps["scale"]["log"] else coded)


def on_screen(film, key):
    """The values of an exact film at its own threshold."""
    values = decoded(film[key], list(film["steps"]).index(film["threshold"]))
    return values / (film["total_weight"] or np.nan) if film[key]["is_density"] else values
