"""The numbers that the tour quotes."""

import numpy as np

from ...cache import RESULTS, stage
from ...engine.transforms import healpix
from ...engine.windows import tophat_window
from ...pipeline.analysis import Analysis
from ...pipeline.result import Result
from ...pipeline.sky_maps import BandMaps
from ...settings import Settings
from ...settings.run import for_band
from .. import markup
from .designer import OTHERS


@stage(RESULTS)
def _weight_facts(settings: Settings, j: int) -> dict[str, str]:
    analysis = Analysis(settings)
    maps = BandMaps(
        analysis, j, *np.ascontiguousarray(healpix(96).pix2ang(np.arange(12 * 96**2)).T)
    )
    w, noise = np.nan_to_num(maps.w), maps.noise
    if not w.any():
        return {}
    shares = maps.weights.omega @ w / w.sum()
    return {
        "leader": analysis.settings.experiments[maps.experiments[int(shares.argmax())]].name,
        "leader_share": markup.percent(shares.max()),
        "noise_ratio": f"{np.nanmax(noise) / np.nanmin(noise):.1f}",
        "w_ratio": f"{w.max() / w[w > 0].min():.1f}",
    }


def facts(result: Result, j: int) -> dict[str, str]:
    """By the names in data/tour.toml. Those that an empty band lacks are left out."""
    settings, analysis, all_ = result.settings, Analysis(result.settings), result["aggregate"]
    window, band = analysis.window(j), settings.bands[j]
    found = {
        "band": str(j + 1),
        "range": f"{band[0]}–{band[1]}",
        "angle": f"{180 / window.ell:.2g}°",
        "cap": f"{np.degrees(window.cap):.2g}°",
        "leakage": markup.leakage(window),
        "tophat_leakage": markup.leakage(tophat_window(band, for_band(settings.opening, j))),
        "width": f"{window.width:.0f}",
        "threshold": markup.percent(for_band(settings.threshold, j)),
        "kept": markup.percent(all_.kept[j]),
    }
    if not np.isfinite(all_.dl[j]):
        return found
    relative = {name: s.dl_error[j] / result.theory[j] for name, s in result.items()}
    singles = [e.name for e in settings.experiments if np.isfinite(relative.get(e.name, np.nan))]
    found |= _weight_facts(settings, j) | {
        "dl": f"{markup.short(all_.dl[j])} µK²",
        "error": markup.percent(relative["aggregate"]),
        "lost": markup.percent(max(0.0, round(1 - analysis.band(j, cross=False).unmasked[0], 4))),
    }
    if singles:
        best = min(singles, key=relative.__getitem__)
        found |= {"best": best, "best_error": markup.percent(relative[best])}
    if OTHERS in result:
        shrunk = np.count_nonzero(all_.error < 0.9 * result[OTHERS].error)
        found |= {"without": markup.percent(relative[OTHERS]), "shrunk": str(shrunk)}
    return found
