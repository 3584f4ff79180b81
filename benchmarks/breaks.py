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
SCATTER = "tests/methods/test_covariance.py"


class Break(NamedTuple):
    file: str
    right: str
    wrong: str
    tests: str
    chosen: str  # As pytest's -k takes it.


BREAKS = {
    "the transmission, 5 % high": Break(
        "engine/response/response.py", "beams * x.window.weights",
        "1.05 * beams * x.window.weights", MEAN, "temperature",
    ),
    "the beam's shape in a band": Break(
        "engine/response/response.py", "@ y.beam_shapes * x.beam_shapes",
        "@ y.beam_shapes**0 * x.beam_shapes**0", MEAN, "temperature",
    ),
    "the leak, 1.5 times": Break(
        "engine/response/leak_shapes.py", "return np.array([leak - near",
        "return 1.5 * np.array([leak - near", "tests/methods/test_decoupled.py", "unlike",
    ),
    "the leak that two maps share": Break(
        "engine/response/calibration.py", "beams=2 * beams", "beams=0 * beams", MEAN, "temperature"
    ),
    "the dipole's removal": Break(
        "engine/response/exact_leak.py", "response[0] += _dipole", "response[0] += 0 * _dipole",
        MEAN, "temperature",
    ),
    "the leak from E to B, 1.5 times": Break(
        "engine/response/leak_shapes.py", "response[1]])", "1.5 * response[1]])",
        MEAN, "polarisation",
    ),
    "the leak in a pair of two fields": Break(
        "engine/response/calibration.py", "beams=x.beam_shape(", "beams=0 * x.beam_shape(",
        MEAN, "polarisation",
    ),
    "what EB exchanges": Break(
        "engine/response/calibration.py", "response -= exchanged", "response += exchanged",
        MEAN, "polarisation",
    ),
    "the leak of red noise": Break(
        "engine/response/response.py", "offset=beyond.sum(1)", "offset=0 * beyond.sum(1)",
        MEAN, "red",
    ),
    "the power from other bands": Break(
        "engine/response/decoupling.py", "- from_elsewhere)", "- 0 * from_elsewhere)",
        "tests/methods/test_decoupled.py", "unlike",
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
        "pipeline/error_bars.py", "return _is_doubtful(analysis, j, k) and not", "return False and",
        SCATTER, "leak",
    ),
    "what two maps do not share": Break(
        "engine/covariance/between_bands.py", "factor *= _cross_inflation(response.cross, k)",
        "pass", SCATTER, "cross",
    ),
    "the doubt about bands with few modes or much leak": Break(
        "pipeline/error_bars.py", "and is_doubtful(calibrated_band(analysis, j), k)", "and False",
        SCATTER, "false",
    ),
    "the factor of two between products and the variance": Break(
        "engine/covariance/sky_products.py", "np.sqrt(2) * products[", "products[", SCATTER, "red"
    ),
    # Leaving this one out moves no error bar of the tests by 4 %.
    "the noise in the estimate of E's leak, 30 times in rms": Break(
        "pipeline/decoupling.py", "theirs.noise_covariance, leak)",
        "theirs.noise_covariance, 30 * leak)", SCATTER, "noisy",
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
