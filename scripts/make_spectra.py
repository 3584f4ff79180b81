"""Write the built-in theory spectra with CAMB: `pip install camb`, then run this file."""

from pathlib import Path

import camb
import numpy as np

LMAX = 10_000
MODELS = {
    # The five-year WMAP maximum-likelihood ΛCDM model.
    "wmap5": dict(
        H0=72.4, ombh2=0.02268, omch2=0.1081, tau=0.089, ns=0.961, As=2.41e-9,
        pivot_scalar=0.002, mnu=0.0, YHe=0.24,
    ),
    # The Planck 2018 TT,TE,EE+lowE+lensing best fit.
    "planck2018": dict(
        H0=67.32, ombh2=0.022383, omch2=0.12011, tau=0.0543, ns=0.96605, As=2.1005e-9, mnu=0.06
    ),
}  # fmt: skip

for name, model in MODELS.items():
    parameters = camb.set_params(lmax=LMAX + 500, lens_potential_accuracy=2, **model)
    lensed = camb.get_results(parameters).get_cmb_power_spectra(CMB_unit="muK", lmax=LMAX)["total"]
    # With no tilt of their own the tensors are linear in r, which is quoted at 0.05/Mpc.
    parameters = camb.set_params(lmax=2000, r=1, nt=0, ntrun=0, WantTensors=True, **model)
    parameters.max_l_tensor, parameters.max_eta_k_tensor = 1500, 6000
    tensors = camb.get_results(parameters).get_tensor_cls(1400, CMB_unit="muK")
    np.savetxt(
        Path(__file__).parents[1] / "nseapp" / "data" / f"{name}.txt",
        np.hstack([lensed, np.pad(tensors, ((0, LMAX - 1400), (0, 0)))]),
        fmt="%.6g",
        header="D_l in uK^2 from l = 0: lensed TT EE BB TE, then those of tensors with r = 1. "
        f"By CAMB {camb.__version__} with {model}",
    )
