"""The prior on the cavity's intensity, p(R | I = resection): a mixture of Gaussians. Needs numpy alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brainshift.core.errors import InputError
from brainshift.core.grid import Array

# The intensities that are told apart, on the scale of `numerics.intensity.normalise`.
INTENSITIES = np.linspace(0, 2, 401)
_STEP = float(INTENSITIES[1])
_LEAST_DEVIATION = 0.015
_FIT_ROUNDS = 30


def intensity_index(values: Array) -> Array:
    """The nearest of `INTENSITIES`."""
    return np.clip(values * np.float32(1 / _STEP) + np.float32(0.5), 0, len(INTENSITIES) - 1).astype(np.int16)


def histogram(values: Array) -> Array:
    return np.bincount(intensity_index(values).ravel(), minlength=len(INTENSITIES)).astype(float)


def normal_density(offsets: Array, deviation: float | Array) -> Array:
    return np.asarray(np.exp(-0.5 * np.square(offsets / deviation)) / (deviation * (2 * np.pi) ** 0.5))


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Array
    means: Array
    deviations: Array

    @classmethod
    def fit(cls, counts: Array, components: int) -> Mixture:
        """Maximum likelihood for a histogram over `INTENSITIES`. One component is the paper's estimate."""
        counts = counts / counts.sum()
        # Starting from the tails lets a little air or blood have a component of its own.
        low, middle, high = INTENSITIES[np.searchsorted(np.cumsum(counts), [0.003, 0.5, 0.997])]
        means = np.interp(np.linspace(-1, 1, components), [-1, 0, 1], [low, middle, high])
        mixture = cls(np.full(components, 1 / components), means, np.full(components, 0.05))
        for _ in range(_FIT_ROUNDS):
            parts = mixture._parts() + 1e-30
            owned = parts * (counts / parts.sum(axis=0))
            shares = owned.sum(axis=1)
            means = owned @ INTENSITIES / shares
            variances = (owned * (INTENSITIES - means[:, None]) ** 2).sum(axis=1) / shares
            mixture = cls(shares, means, np.maximum(np.sqrt(variances), _LEAST_DEVIATION))
        return mixture

    @classmethod
    def from_text(cls, text: str) -> Mixture:
        try:
            rows = np.array([[float(word) for word in part.split(":")] for part in text.split(",")])
            shares, means, deviations = rows.T
        except ValueError:
            shares = means = deviations = np.array([np.nan])
        ranges = ((shares, 0, 1), (means, 0, 2), (deviations, _STEP, 2))
        if not (all(((low <= values) & (values <= high)).all() for values, low, high in ranges) and shares.sum() > 0):
            raise InputError(
                "The parameter cavity_intensity must list SHARE:MEAN:DEVIATION between commas, with shares from 0 to "
                f"1, means from 0 to 2 and deviations from {_STEP:g} to 2, not {text!r}."
            )
        return cls(shares / shares.sum(), means, deviations)

    def as_text(self) -> str:
        rows = zip(self.shares, self.means, self.deviations, strict=True)
        return ",".join(":".join(f"{value:.3f}" for value in row) for row in rows)

    def density(self) -> Array:
        """At each of `INTENSITIES`."""
        return np.asarray(self._parts().sum(axis=0))

    def _parts(self) -> Array:
        return self.shares[:, None] * normal_density(INTENSITIES - self.means[:, None], self.deviations[:, None])
