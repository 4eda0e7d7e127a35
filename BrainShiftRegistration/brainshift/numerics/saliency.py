"""Saliency, and the joint saliency map (JSM) of two aligned scans (Gu and Qin 2009), in 2D and 3D.

The inertia matrix of the saliency S under a Gaussian window G is `σ² I + σ⁴ ∇∇ log(G * S)`, so one smoothing gives it
everywhere. Its axes are never extracted: with c the cosine between the traceless parts of two such matrices,
`√((1 + (n − 1) c) / n)` is |cos γ| of their first axes in 2D, and in 3D that of two sheets or of two tubes, where a
sheet has no single first axis.
"""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.numerics.filters import enlarge, gaussian, shrink, smooth
from brainshift.numerics.kernels import as_volume, concurrently, in_parallel, inline, kernel

RADIUS_MM = 5.5
THRESHOLD = 0.02
# The least value of a place that has information, since 0 is kept for those that have none.
MISMATCH = 0.01
_FINEST_BLUR_MM = 0.7
_LEVELS_MM = (2.0, 4.0)
# Structure in one scan has no counterpart where the other's saliency is under this share of the threshold.
_ABSENT = 0.25


def joint_saliency(
    fixed: Image,
    warped: Image,
    *,
    radius_mm: float = RADIUS_MM,
    threshold: float = THRESHOLD,
    within: Image | None = None,
) -> Image:
    """From `MISMATCH` to 1 as the structures of two scans on one grid run alike; exactly 0 where both are flat.

    Flat is a saliency under `threshold` times the scan's highest. Outside the mask `within` the map is 0.
    """
    first, second = concurrently(lambda: saliency(fixed), lambda: saliency(warped))
    return agreement(first, second, radius_mm=radius_mm, threshold=threshold, within=within)


def saliency(scan: Image) -> Image:
    """Squared differences from the nearest neighbours, summed over a Gaussian pyramid. About 1 at the highest."""
    level = smooth(scan, _FINEST_BLUR_MM)
    levels = [_local_saliency(level)]
    for spacing_mm in _LEVELS_MM:
        if spacing_mm > 1.4 * level.grid.spacing.min():
            level = shrink(level, np.maximum(spacing_mm, level.grid.spacing))
            levels.append(_local_saliency(level))
    total = levels.pop()
    for finer in reversed(levels):
        total = finer.with_array(finer.array + enlarge(total, finer.grid).array)
    # A percentile, so that one clip or bright vessel does not turn all else flat.
    highest = np.percentile(total.array.ravel()[:: 1 + 2 * (total.grid.size // 100_000)], 99.5) or total.array.max()
    rounding = (1e-5 * max(abs(float(level.array.min())), abs(float(level.array.max())))) ** 2
    return total.with_array(total.array * np.float32(1 / highest if highest > rounding else 0))


def agreement(
    first: Image,
    second: Image,
    *,
    radius_mm: float = RADIUS_MM,
    threshold: float = THRESHOLD,
    within: Image | None = None,
) -> Image:
    """The JSM of two saliency maps on one grid."""
    grid, ndim = first.grid, first.ndim
    sigma = radius_mm / np.sqrt(ndim + 2) / grid.spacing  # The same second moment as a ball of that radius.

    def log_mass(image: Image) -> Array:
        return as_volume(np.log(gaussian(image.array, sigma) + np.float32(0.1 * threshold + 1e-6)), ndim)

    logs = concurrently(lambda: log_mass(first), lambda: log_mass(second))
    per_mm = np.zeros(3, np.float32)
    per_mm[-ndim:] = 1 / grid.spacing
    out = np.zeros(grid.shape, np.float32)
    maps, target = (as_volume(first.array, ndim), as_volume(second.array, ndim)), as_volume(out, ndim)
    in_parallel(_agree_rows, target.shape[0] * target.shape[1], *maps, *logs, per_mm, ndim, float(threshold), target)
    return Image(out if within is None else out * within.array, grid)


def jsm_on(jsm: Image, grid: Grid) -> Image:
    """A JSM on another grid. Plain interpolation would blend agreement with no information into a false mismatch."""
    out, box = np.zeros(grid.shape, np.float32), grid.box_around(jsm.extent_corners(2.0))
    known = enlarge(jsm.with_array((jsm.array > 0).astype(np.float32)), grid.cropped(box)).array
    values = enlarge(jsm, grid.cropped(box)).array / np.maximum(known, np.float32(0.5))
    out[box] = np.clip(values, MISMATCH, 1, out=values) * (known >= 0.5)
    return Image(out, grid)


def _local_saliency(level: Image) -> Image:
    out = np.zeros(level.grid.shape, np.float32)
    for axis, spacing in enumerate(level.grid.spacing):
        steps = np.diff(level.array, axis=axis)
        steps *= steps
        steps *= np.float32((level.grid.spacing.min() / spacing) ** 2)
        out[(slice(None),) * axis + (slice(1, None),)] += steps
        out[(slice(None),) * axis + (slice(-1),)] += steps
    return level.with_array(out)


@inline
def _traceless_hessian(
    v: Array, z: int, y: int, x: int, per_mm: Array, ndim: int
) -> tuple[float, float, float, float, float, float]:
    z0, y0, x0 = max(z - 1, 0), max(y - 1, 0), max(x - 1, 0)
    z1, y1, x1 = min(z + 1, v.shape[0] - 1), min(y + 1, v.shape[1] - 1), min(x + 1, v.shape[2] - 1)
    twice = v[z, y, x] + v[z, y, x]
    zz = (v[z0, y, x] + v[z1, y, x] - twice) * per_mm[0] * per_mm[0]
    yy = (v[z, y0, x] + v[z, y1, x] - twice) * per_mm[1] * per_mm[1]
    xx = (v[z, y, x0] + v[z, y, x1] - twice) * per_mm[2] * per_mm[2]
    both = np.float32(2**0.5 / 4)  # Each of these stands twice in the matrix.
    zy = (v[z0, y0, x] + v[z1, y1, x] - v[z0, y1, x] - v[z1, y0, x]) * per_mm[0] * per_mm[1] * both
    zx = (v[z0, y, x0] + v[z1, y, x1] - v[z0, y, x1] - v[z1, y, x0]) * per_mm[0] * per_mm[2] * both
    yx = (v[z, y0, x0] + v[z, y1, x1] - v[z, y0, x1] - v[z, y1, x0]) * per_mm[1] * per_mm[2] * both
    mean = (zz + yy + xx) / np.float32(ndim)
    return (zz - mean) * np.float32(ndim - 2), yy - mean, xx - mean, zy, zx, yx


@kernel
def _agree_rows(
    start: int,
    stop: int,
    first: Array,
    second: Array,
    first_log: Array,
    second_log: Array,
    per_mm: Array,
    ndim: int,
    threshold: float,
    out: Array,
) -> None:
    for row in range(start, stop):
        z, y = divmod(row, out.shape[1])
        for x in range(out.shape[2]):
            if max(first[z, y, x], second[z, y, x]) <= threshold:
                continue
            out[z, y, x] = MISMATCH
            if min(first[z, y, x], second[z, y, x]) <= _ABSENT * threshold:
                continue
            a = _traceless_hessian(first_log, z, y, x, per_mm, ndim)
            b = _traceless_hessian(second_log, z, y, x, per_mm, ndim)
            ab = a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4] + a[5] * b[5]
            aa = a[0] * a[0] + a[1] * a[1] + a[2] * a[2] + a[3] * a[3] + a[4] * a[4] + a[5] * a[5]
            bb = b[0] * b[0] + b[1] * b[1] + b[2] * b[2] + b[3] * b[3] + b[4] * b[4] + b[5] * b[5]
            if min(aa, bb) < 1e-14:  # An even slope has no direction of its own.
                out[z, y, x] = 0
                continue
            squared = (1 + (ndim - 1) * ab / np.sqrt(aa * bb)) / ndim
            out[z, y, x] = np.sqrt(min(max(squared, MISMATCH * MISMATCH), 1.0))
