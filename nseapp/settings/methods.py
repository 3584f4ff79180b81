"""The estimators, by the name that `method` takes."""

# With their labels on the page, the simplest first.
METHODS = {
    "paper": "Published NSE",
    "decoupled": "Decoupled NSE (unbiased)",
    "cross": "Cross-spectrum NSE",
    "cross-decoupled": "Cross-spectrum, decoupled (unbiased)",
    "pcl-uniform": "Pseudo-Cℓ, uniform",
    "pcl-weighted": "Pseudo-Cℓ, noise-weighted",
}


def needlet_method(*, cross: bool, decoupled: bool) -> str:
    """The name of the needlet estimator with these two options."""
    if cross:
        return "cross-decoupled" if decoupled else "cross"
    return "decoupled" if decoupled else "paper"
