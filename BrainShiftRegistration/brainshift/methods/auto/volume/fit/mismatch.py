"""How far the warped scan is from the fixed one at each sample, and how much that sample should count."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.numerics.filters import enlarge, gaussian, shrink

_GAIN_MM, _DETAIL_MM, _NEARBY_MM = 6.0, 2.0, 2.5
# The variance, on the pair's scale, under which a window is too flat to tell its own gain.
_FLAT = 0.005
# No sample is believed to be more precise than this share of the usual variance.
_FLOOR = 0.01


class Trust:
    """Each sample's weight, from the local variance of a residual. It is renewed, so tissue that catches up returns."""

    def __init__(self, grid: Grid, valid: Array, weigh: bool) -> None:
        self._grid, self._valid, self._weigh = grid, valid, weigh
        self._nearby = max(grid.spacing.min() / 2, 1) * _NEARBY_MM / grid.spacing
        self._coverage = gaussian(valid, self._nearby) + np.float32(1e-3)
        self.share = valid

    @staticmethod
    def is_due(step: int) -> bool:
        return step % 3 == 1 or step == 0

    def renew(self, squares: Array) -> None:
        self._variance = gaussian(squares * self._valid, self._nearby) / self._coverage
        every = 1 + 2 * (squares.size // 40_000)
        some = self._variance.ravel()[::every][self._valid.ravel()[::every] > 0.5]
        usual = max(float(np.median(some)) if some.size else 1.0, 1e-6)
        if self._weigh:
            self.share = self._valid * np.minimum((1 + _FLOOR) * usual / (self._variance + _FLOOR * usual), 2)
        self.usual = usual
        self.precision = self.share * np.float32(1 / usual)

    def spread_on(self, lattice: Grid) -> Array:
        """The local root mean square of the residual."""
        return np.asarray(np.sqrt(enlarge(Image(self._variance, self._grid), lattice).array))


class Mismatch:
    """The residual of the intensities after a local gain and offset, which absorb bias and oedema."""

    def __init__(self, fixed: Image, valid: Array, sample_mm: float, weigh: bool) -> None:
        self._fixed, self.trust = fixed, Trust(fixed.grid, valid, weigh)
        self._gain_mm = max(_GAIN_MM, 2 * sample_mm)
        self._detail = max(sample_mm / 2, 1) * _DETAIL_MM / fixed.grid.spacing
        smoothed = gaussian(fixed.array * valid, self._detail) / (gaussian(valid, self._detail) + np.float32(0.05))
        self._alone = Trust(fixed.grid, valid, False)
        self._alone.renew(np.square(fixed.array - smoothed))

    @property
    def explained(self) -> float:
        """The share of the fixed scan's detail that the warped one accounts for, at a usual place."""
        return max(1 - self.trust.usual / self._alone.usual, 0.0)

    def weights_and_pulls(self, warped: Array, step: int) -> tuple[Array, Array]:
        """For each sample, the factors of slope slopeᵀ and of the slope in the normal equations."""
        if step % 6 == 1 or step == 0:
            self._gain = self._local_gain(warped)
        if Trust.is_due(step):
            self._voters = self.trust.share
            self._per_vote = 1 / (gaussian(self._voters, self._detail) + np.float32(0.05))
        residual = self._fixed.array - self._gain * warped
        residual -= gaussian(residual * self._voters, self._detail) * self._per_vote
        if Trust.is_due(step):
            self.trust.renew(residual * residual)
            self._pull = self.trust.precision * self._gain
            self._weights = self._pull * self._gain
        residual *= self._pull
        return self._weights, residual

    def _local_gain(self, warped: Array) -> Array:
        """The slope of a weighted straight line from the warped scan to the fixed one, drawn to 1 where it is flat."""
        fixed, weighted = self._fixed, self.trust.share * warped
        spacing = np.maximum(self._gain_mm, fixed.grid.spacing)
        trust = self.trust.share
        products = trust, weighted, trust * fixed.array, weighted * warped, weighted * fixed.array
        sums = [shrink(fixed.with_array(values), spacing, self._gain_mm) for values in products]
        count, first, second, square, cross = (image.array for image in sums)
        mean = first / (count + np.float32(1e-6))
        slope = (cross - mean * second + _FLAT) / (np.maximum(square - mean * first, 0) + _FLAT)
        return enlarge(sums[0].with_array(np.clip(slope, 0.1, 4)), fixed.grid).array
