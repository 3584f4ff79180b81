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
    spectra = camb.get_results(parameters).get_cmb_power_spectra(CMB_unit="muK", lmax=LMAX)
    np.savetxt(
        Path(__file__).parents[1] / "nseapp" / "data" / f"{name}.txt",
        spectra["total"][:, 0],
        fmt="%.6g",
        header=f"Lensed TT D_l in uK^2 from l = 0, by CAMB {camb.__version__} with {model}",
    )
