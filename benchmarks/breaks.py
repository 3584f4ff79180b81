"""Break each term of the response and of the covariance in turn, and see that a test fails.

    python benchmarks/breaks.py [WORDS ...]

The files are left alone: each break is made in the source as it is imported. Takes a few minutes.
"""

import subprocess
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
MEAN = "tests/methods/test_response.py"
UNLIKE = "tests/methods/test_decoupled.py"
SCATTER = "tests/methods/test_covariance.py"


class Break(NamedTuple):
    file: str
    right: str
    wrong: str
    tests: str
    chosen: str  # As pytest's -k takes it.


BREAKS = {
    "the leak that maps share, in ω": Break(
        "engine/needlets/omega.py", "bool(edges) and not cross, out", "False, out",
        "tests/engine/test_weighing.py", "coefficients",
    ),
    "the leak that maps share, in w": Break(
        "engine/needlets/omega.py", "UNSHARED_LEAK, bool(edges)", "0.99, bool(edges)",
        "tests/engine/test_weighing.py", "coefficients",
    ),
    "a beam's tilt, in the weights": Break(
        "engine/response/leak_model.py", "tilts *= LEAK_COUNTS.tilt",
        "tilts *= 300 * LEAK_COUNTS.tilt",
        "tests/methods/test_weighted_edges.py", "best",
    ),
    "the products that a cross-spectrum leaves out": Break(
        "engine/needlets/sums.py", "for order in (every, every[::-1]):",
        "for order in (every, every):",
        "tests/engine/test_weighing.py", "either_sign",
    ),
    "the transmission, 5 % high": Break(
        "engine/response/response.py", "+= firsts[first:] *",
        "+= 1.05 * firsts[first:] *",
        MEAN, "temperature",
    ),
    "the beam's shape in a band": Break(
        "engine/response/response.py", "beam_shapes[members, first:] *",
        "beam_shapes[members, first:] ** 0 *", MEAN, "temperature",
    ),
    "the leak, 1.5 times": Break(
        "engine/response/kept_leak.py", "sums[e] = by_probe.sum()",
        "sums[e] = 1.5 * by_probe.sum()", UNLIKE, "unlike",
    ),
    "what a probe has of a g": Break(
        "engine/response/probe_leak.py", "beam * TRANSMISSION_STEP", "beam * 0", MEAN, "temperature"
    ),
    "a probe's leak outside the box": Break(
        "engine/response/probe_leak.py", "+ outside / PROBES_PER_MAP", "+ outside",
        "tests/engine/test_closed_forms.py", "probes",
    ),
    "the further probes that a response asks for": Break(
        "engine/response/kept_leak.py", "<= allowed * count", "<= 100 * allowed * count",
        MEAN, "precision",
    ),
    "where the leak from far multipoles lies": Break(
        "engine/response/kept_leak.py", "if any(field.is_pure for field in term.fields):",
        "if True:",
        MEAN, "far",
    ),
    "the dipole's removal": Break(
        "engine/response/sphere_leak.py", "response[0] += _dipole", "response[0] += 0 * _dipole",
        MEAN, "temperature",
    ),
    "the leak from E to B, 1.5 times": Break(
        "engine/response/response.py", "to_other=leaked[1]", "to_other=1.5 * leaked[1]",
        MEAN, "polarisation",
    ),
    "the leak in a pair of two fields": Break(
        "engine/response/mixed_leak.py", "shapes[:, e] *= x.beam", "shapes[:, e] *= 0 * x.beam",
        MEAN, "polarisation",
    ),
    "one field's leak times the other's sky": Break(
        "engine/response/kept_leak.py", "measured + _cross_terms", "measured + 0 * _cross_terms",
        MEAN, "slopes",
    ),
    "what EB exchanges": Break(
        "engine/response/mixed_leak.py", "response[1] *= -1 if", "response[1] *= 0 if",
        MEAN, "polarisation",
    ),
    "the leak of red noise": Break(
        "engine/response/response.py", "[through + leak - taken_off", "[through - taken_off",
        MEAN, "red",
    ),
    "the power from other bands": Break(
        "engine/response/decoupling.py", "- from_elsewhere)", "- 0 * from_elsewhere)",
        UNLIKE, "unlike",
    ),
    "the subtraction of E's leak": Break(
        "pipeline/decoupling.py", "offset + leak @", "offset + 0.5 * leak @",
        MEAN, "false_b",
    ),
    "the edges in the count of modes": Break(
        "engine/covariance/analytic.py", "mode_area * edge_factor", "mode_area", SCATTER, "small"
    ),
    "the spectrum's shape in a mode's area": Break(
        "engine/covariance/analytic.py", "shapes[0] * shapes[-1] @", "shapes[0] ** 0 @",
        SCATTER, "beam",
    ),
    "the multipoles that bands share": Break(
        "engine/covariance/between_bands.py", "return overlap * np.outer(scale, scale)",
        "return np.diag(error**2)", SCATTER, "overlapping",
    ),
    "the leak's share of the variance": Break(
        "engine/covariance/between_bands.py", "estimate.error[k] * factor", "estimate.error[k]",
        SCATTER, "leak",
    ),
    "the doubt about a leak's scatter": Break(
        "pipeline/error_bars.py", "        return _is_doubtful(analysis, j, k)",
        "        return False",
        SCATTER, "leak",
    ),
    "what two maps do not share": Break(
        "engine/response/response.py", "leak = _leak_in_each_map(weights, x, x)",
        "leak = 0", SCATTER, "cross",
    ),
    "the doubt about bands with few modes or much leak": Break(
        "pipeline/error_bars.py", "and is_doubtful(band_with_response(analysis, j), k)",
        "and False",
        SCATTER, "false",
    ),
    "the factor of two between products and the variance": Break(
        "engine/covariance/probe_products.py", "np.sqrt(2) * products[", "products[", SCATTER, "red"
    ),
    # Leaving this one out moves no error bar of the tests by 4 %.
    "the noise in the estimate of E's leak, 30 times in rms": Break(
        "pipeline/decoupling.py", "theirs.noise_covariance, leak)",
        "theirs.noise_covariance, 30 * leak)", SCATTER, "noisy",
    ),
    "the products between two turns of probes": Break(
        "engine/covariance/probe_products.py", "if first != second:", "if False:",
        "tests/methods/test_simulated_errors.py", "turns",
    ),
    "the simulated estimate of E's leak": Break(
        "pipeline/decoupling.py", "row - taken[i]", "row + taken[i]", SCATTER, "false or noisy"
    ),
    "the simulated correlation between pairs": Break(
        "engine/covariance/between_pairs.py", "correlation = with_samples(correlation, samples)",
        "pass", SCATTER, "false",
    ),
    "the correlation of T and E between pairs": Break(
        "engine/covariance/between_pairs.py", "te = _te_correlation(pairs)", "te = 0.0",
        SCATTER, "pairs",
    ),
    "pseudo-Cℓ: the sky that two maps share": Break(
        "engine/covariance/narrow_kernel.py", "return overlap * correlation",
        "return (x is y) * correlation", SCATTER, "pseudo",
    ),
    "pseudo-Cℓ: the leak along the edges": Break(
        "engine/covariance/narrow_kernel.py", "if leak.any() and", "if False and", SCATTER, "pseudo"
    ),
    "pseudo-Cℓ: the correlation in TE": Break(
        "engine/pseudo_cl.py", "+= narrow_kernel.correlated", "+= 0 * narrow_kernel.correlated",
        SCATTER, "pseudo",
    ),
    "pseudo-Cℓ: what EB exchanges": Break(
        "engine/pseudo_cl.py", "+= narrow_kernel.exchanged", "+= 0 * narrow_kernel.exchanged",
        SCATTER, "pseudo",
    ),
}  # fmt: skip


def run_broken(one):
    import pytest

    path = ROOT / "nseapp" / one.file
    source = path.read_text("utf-8")
    assert source.count(one.right) == 1, f"{one.file} has changed"
    get_code = SourceFileLoader.get_code

    def broken(loader, name):
        if Path(loader.path) != path:
            return get_code(loader, name)
        return compile(source.replace(one.right, one.wrong), path, "exec")

    SourceFileLoader.get_code = broken
    return pytest.main(["-qx", "--tb=line", str(ROOT / one.tests), "-k", one.chosen])


if sys.argv[1:2] == ["--broken"]:
    sys.exit(run_broken(BREAKS[sys.argv[2]]))
missed = 0
for name in BREAKS:
    if not sys.argv[1:] or any(word in name for word in sys.argv[1:]):
        command = [sys.executable, __file__, "--broken", name]
        said = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
        failed = [line for line in said.stdout.splitlines() if line.startswith("FAILED")]
        is_caught = bool(failed) and ("AssertionError" in said.stdout or "assert " in said.stdout)
        missed += not is_caught
        print(f"{name}: {failed[0].split(' - ')[0] if is_caught else 'MISSED'}", flush=True)
sys.exit(missed)
