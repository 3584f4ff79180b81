"""Fit nseapp/data/emulator.npz to CAMB, and print its errors on models that were held out.

`pip install camb`, then run this file. It resumes from the models kept in benchmarks/output.
"""

from functools import partial
from pathlib import Path

import camb
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.stats import qmc

from nseapp.engine import emulator
from nseapp.engine.emulator import HIGHEST, LMAX, LOW, LOWEST, NODES, Universe

ROOT, COMPONENTS, REACH = Path(__file__).parents[1], 60, 3200
PLANCK_ERRORS = np.array([0.00015, 0.0012, 0.54, 0.0042, 0.03, 0.0073])


def anywhere(count, seed):
    """Denser towards the ends of each range, where a fit goes wrong first."""
    x = qmc.LatinHypercube(6, seed=seed).random(count)
    x = np.clip(0.5 - 0.53 * np.cos(np.pi * (0.1 + 0.8 * x)), 0, 1)
    return np.array(LOWEST) * np.divide(HIGHEST, LOWEST) ** x


def near_planck(count, seed):
    """Within three of Planck's error bars."""
    return Universe() + 3 * PLANCK_ERRORS * (2 * qmc.LatinHypercube(6, seed=seed).random(count) - 1)


def model(point):
    """Lensed D_ℓ as (TT, EE, BB, TE; ℓ), and the angle of the sound horizon."""
    path = ROOT / "benchmarks/output" / f"camb-{'-'.join(f'{x:.6g}' for x in point)}.npz"
    if not path.exists():
        names = ("ombh2", "omch2", "H0", "ns", "As", "tau")
        values = dict(zip(names, np.multiply(point, [1, 1, 1, 1, 1e-9, 1]), strict=True))
        found = camb.get_results(
            camb.set_params(lmax=REACH + 300, lens_potential_accuracy=1, mnu=0.06, **values)
        )
        dl = found.get_cmb_power_spectra(CMB_unit="muK", lmax=REACH)["total"].T
        path.parent.mkdir(exist_ok=True)
        np.savez(path, dl=dl, theta=found.get_derived_params()["thetastar"])
    with np.load(path) as saved:
        return saved["dl"], float(saved["theta"])


def curves(dl, log_stretch):
    """Beyond its last multipole a model goes on in a straight line."""
    values = np.vstack([np.log(dl[:3, 2:]), dl[3, 2:] / np.sqrt(dl[0, 2:] * dl[1, 2:])])
    at = emulator.moved(np.arange(2.0, dl.shape[1]), log_stretch)
    slope = (values[:, -1] - values[:, -300]) / (at[-1] - at[-300])
    inside = CubicSpline(at, values, 1)(np.minimum(NODES, at[-1]))
    return inside + slope[:, None] * np.maximum(NODES - at[-1], 0)


def process(points, values):
    """The likeliest lengths of a Gaussian process through `values`, and a solver for weights."""

    def factor(lengths):
        return cho_factor(emulator.kernel(points, points, lengths) + 1e-11 * np.eye(len(points)))

    def cost(logs):
        own, centred = factor(np.exp(logs)), values - values.mean(0)
        spread = np.log(np.sum(centred * cho_solve(own, centred), axis=0)).mean()
        return len(points) / 2 * spread + np.log(np.diag(own[0])).sum()

    limits = [(-1, 4)] * points.shape[1]
    lengths = np.exp(minimize(cost, np.full(len(limits), 2), method="Powell", bounds=limits).x)
    return lengths, partial(cho_solve, factor(lengths))


def fit(universes):
    spectra, theta = zip(*map(model, universes), strict=True)
    points = np.array([emulator.coordinates(Universe(*own)) for own in universes])
    stretch = np.log(np.divide(theta, theta[0]))
    table = np.array([curves(*both) for both in zip(spectra, stretch, strict=True)])
    low, flat = table[:, 1:, :LOW].reshape(len(table), -1), table.reshape(len(table), -1)
    near, solve_low = process(points, low[:, 2:30])
    far, solve = process(
        points, table[:, :2, (NODES > 60) & (NODES < 2300)].reshape(len(table), -1)[:, ::9]
    )
    components = np.linalg.svd(flat, full_matrices=False)[2][:COMPONENTS].astype(np.float32)
    weights = solve(flat @ np.linalg.pinv(components.astype(float)))
    return emulator.Emulator(
        points, np.array([near, far]), solve(stretch), solve_low(low), weights, components
    )


def worst_errors(fitted, points):
    errors = []
    for point in points:
        true = model(point)[0][:, 2 : LMAX + 1]
        found = np.array(list(fitted.spectra(Universe(*point)).values()))[:, 2:]
        errors.append(np.abs(found - true) / [*true[:3], np.sqrt(true[0] * true[1])])
    return dict(
        zip(emulator.PAIRS, np.round(100 * np.max(errors, (0, 2)), 2).tolist(), strict=True)
    )


if __name__ == "__main__":
    fitted = fit(np.vstack([Universe(), near_planck(24, 2), anywhere(300, 1)]))
    np.savez_compressed(ROOT / "nseapp/data/emulator.npz", **vars(fitted))
    held_out = {"near": near_planck(10, 12), "anywhere": anywhere(30, 11)}
    for name, points in held_out.items():
        print(name, "largest errors in %:", worst_errors(fitted, points))
    sample = np.vstack([points[:4] for points in held_out.values()])
    ell = np.unique(np.geomspace(2, LMAX, 120).round().astype(int))
    dl = [model(point)[0][:, ell] for point in sample]
    np.savez_compressed(ROOT / "tests/engine/camb.npz", points=sample, ell=ell, dl=np.float32(dl))
