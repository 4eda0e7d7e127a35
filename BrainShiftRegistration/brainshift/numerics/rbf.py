"""Displacements between scattered points, by Wendland's compactly supported radial basis function ψ₃,₁."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.numerics.kernels import in_parallel, inline, kernel

# Keeps the system positive definite where two centres coincide.
_JITTER = 1e-9


@dataclass(frozen=True, eq=False)
class WendlandSum:
    """`u(x) = Σ βᵢ R(‖x − cᵢ‖ / support)`, with `R(r) = (1 − r)⁴ (4r + 1)` below 1 and 0 beyond.

    `coefficients` has a row for each centre and up to three columns.
    """

    centres_lps: Array
    coefficients: Array
    support_mm: float

    def __call__(self, points_lps: ArrayLike) -> Array:
        points = np.asarray(points_lps, float)
        flat = points.reshape(-1, points.shape[-1])
        out = np.zeros((3, len(flat)), np.float32)
        places, centres = _scaled(flat, self.support_mm), _scaled(self.centres_lps, self.support_mm)
        # The kernel skips a centre for a whole run of points, so neighbours should follow each other.
        in_parallel(_sum_at, len(flat), places, centres, _columns(self.coefficients), out, parts=1 + len(flat) // 8192)
        columns = self.coefficients.shape[1]
        return np.ascontiguousarray(out[:columns].T).reshape(*points.shape[:-1], columns)

    def field(self, grid: Grid) -> Image:
        return Image(self(grid.points()), grid)

    @property
    def roughness(self) -> float:
        """βᵀKβ, summed over the columns."""
        return float((self.coefficients * self(self.centres_lps)).sum())


class WendlandSystem:
    """`K + χ W⁻¹`, factorised once for any number of right-hand sides. Dense: meant for up to a few thousand centres.

    `smoothing` is χ, one number or one for each centre; 0 interpolates. `weights` are positive, and 1 by default.
    """

    def __init__(
        self, centres_lps: Array, support_mm: float, smoothing: ArrayLike = 0.0, weights: ArrayLike = 1.0
    ) -> None:
        self._centres_lps, self._support_mm = centres_lps, support_mm
        centres = _scaled(centres_lps, support_mm, np.float64)
        matrix = np.empty((len(centres_lps),) * 2)
        _fill_matrix(centres, matrix)
        matrix[np.diag_indices_from(matrix)] += np.asarray(smoothing) / np.asarray(weights) + _JITTER
        self._factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)

    def fit(self, values: Array) -> WendlandSum:
        coefficients = linalg.cho_solve((self._factor, True), values, check_finite=False)
        return WendlandSum(self._centres_lps, coefficients, self._support_mm)

    def left_out(self, values: Array) -> tuple[Array, Array]:
        """Each value less what the others alone predict for it (Rippa 1999), and the relative variance of that."""
        inverse = linalg.lapack.dtrtri(self._factor, lower=True)[0]
        precision = np.einsum("ij,ij->j", inverse, inverse)
        return self.fit(values).coefficients / precision[:, None], 1 / precision


def fit_wendland(
    centres_lps: Array, values: Array, support_mm: float, smoothing: ArrayLike = 0.0, weights: ArrayLike = 1.0
) -> WendlandSum:
    """Solve `(K + χ W⁻¹) β = values`, where `values` has a row for each centre. No centres give zero everywhere."""
    if not len(centres_lps):
        return WendlandSum(centres_lps, values, support_mm)
    return WendlandSystem(centres_lps, support_mm, smoothing, weights).fit(values)


def least_support_mm(displacement_mm: float, ndim: int) -> float:
    """The support above which one lone centre, moved this far along each axis, cannot fold space."""
    return float(135 / 64 * np.sqrt(ndim) * displacement_mm)


def _scaled(points: Array, support_mm: float, dtype: type = np.float32) -> Array:
    return _columns(points / support_mm, dtype)


def _columns(rows: Array, dtype: type = np.float32) -> Array:
    out: Array = np.zeros((3, len(rows)), dtype)
    out[: rows.shape[1]] = rows.T
    return out


@inline
def _wendland(squared: float) -> float:
    r = np.sqrt(squared)
    rest = max(np.float32(1) - r, np.float32(0))
    return (rest * rest) * (rest * rest) * (np.float32(4) * r + np.float32(1))


@kernel
def _fill_matrix(centres: Array, out: Array) -> None:
    a, b, c = centres[0], centres[1], centres[2]
    for i in range(len(a)):
        row, p, q, r = out[i], a[i], b[i], c[i]
        for j in range(len(a)):
            row[j] = _wendland((a[j] - p) * (a[j] - p) + (b[j] - q) * (b[j] - q) + (c[j] - r) * (c[j] - r))


@kernel
def _sum_at(start: int, stop: int, places: Array, centres: Array, coefficients: Array, out: Array) -> None:
    run = 64
    near, box = np.empty((6, centres.shape[1]), np.float32), np.empty((2, 3), np.float32)
    a, b, c, first, second, third = near[0], near[1], near[2], near[3], near[4], near[5]
    for begin in range(start, stop, run):
        end = min(begin + run, stop)
        for axis in range(3):
            box[0, axis] = box[1, axis] = places[axis, begin]
            for i in range(begin, end):
                box[0, axis], box[1, axis] = min(box[0, axis], places[axis, i]), max(box[1, axis], places[axis, i])
        count = 0
        for n in range(centres.shape[1]):
            gap = np.float32(0)
            for axis in range(3):
                beyond = max(box[0, axis] - centres[axis, n], centres[axis, n] - box[1, axis], np.float32(0))
                gap += beyond * beyond
            if gap < 1:
                for axis in range(3):
                    near[axis, count], near[3 + axis, count] = centres[axis, n], coefficients[axis, n]
                count += 1
        for i in range(begin, end):
            p, q, r = places[0, i], places[1, i], places[2, i]
            u = v = w = np.float32(0)
            for n in range(count):
                value = _wendland((a[n] - p) * (a[n] - p) + (b[n] - q) * (b[n] - q) + (c[n] - r) * (c[n] - r))
                u += value * first[n]
                v += value * second[n]
                w += value * third[n]
            out[0, i], out[1, i], out[2, i] = u, v, w
