"""How much the false B along a mask's edge scatters from sky to sky.

It lies on a line, so it has fewer modes than the sky around it. For two independent skies the
square of Σ w δ δ′ is half the variance of Σ w δ², so n skies measure that n(n−1)/2 times.
"""

import numpy as np

THRESHOLDS = 0.5, 0.9, 0.98  # They span the tuner's. Others are interpolated.


class Lumps:
    """One experiment's leak alone, at each of THRESHOLDS. The first `most` skies are paired."""

    def __init__(self, unmasked: np.ndarray, weights: np.ndarray, most: int) -> None:
        self._points, self._most = unmasked >= THRESHOLDS[0], most
        kept = (unmasked[self._points] >= np.array(THRESHOLDS)[:, None]) * weights[self._points]
        self._weights = (kept / np.maximum(kept.sum(1, keepdims=True), 1e-300)).astype(np.float32)
        self._held: list[np.ndarray] = []
        self._products: list[np.ndarray] = []
        self._squares: list[np.ndarray] = []
        self._shares: list[np.ndarray] = []

    def add(self, delta: np.ndarray, total: float) -> None:
        """One sky's δ, whose square has the mean `total` over the sphere."""
        values = delta[self._points] / np.float32(np.sqrt(total) or 1)
        weighted = self._weights * values
        self._shares.append((weighted @ values).astype(float))
        self._squares.append(self._shares[-1] * total)
        if len(self._held) < self._most:
            values *= np.float32(np.sqrt(total))
            self._products += [
                (weighted @ other).astype(float) * np.sqrt(total) for other in self._held
            ]
            self._held.append(values)

    @property
    def paired(self) -> float:
        """The share of those pairs that have come in."""
        return len(self._products) / (self._most * (self._most - 1) / 2)

    @property
    def share(self) -> np.ndarray:
        """The mean of δ² under the weights, over that on the sphere."""
        return np.mean(self._shares, axis=0)

    @property
    def uncertainty(self) -> np.ndarray:
        """The relative error of `share`."""
        spread = np.std(self._shares, axis=0, ddof=1) / np.maximum(self.share, 1e-300)
        return spread / np.sqrt(len(self._shares))

    @property
    def scatter(self) -> np.ndarray:
        """That of the kept leak, over its mean."""
        mean = np.maximum(np.mean(self._squares[: self._most], axis=0), 1e-300)
        return np.sqrt(2 * np.mean(np.square(self._products), axis=0)) / mean
