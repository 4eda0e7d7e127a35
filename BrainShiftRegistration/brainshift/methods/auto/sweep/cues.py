"""What a sweep and another scan are compared by. Each cue is an image with a last axis of channels.

A cue has a local mean of 0 and a usual length of 1, so the product of two scans' cues is a local correlation.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from brainshift.anatomy.fan import mean_within
from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.numerics.filters import enlarge, shrink
from brainshift.numerics.kernels import in_parallel, kernel
from brainshift.numerics.sampling import resample

_LINE_MM = 0.8
_GLINT_PERCENTILE, _BLUR_MM = 97, 1.0
# Self-similarity: how far apart the patches lie, in voxels, how wide they are, and what counts as noise. On the one
# real pair, patches of 2 to 3 mm end in one place from every start, and narrower ones in two.
_APART, _PATCH_MM, _NOISE = 2, 2.2, 0.02
_SURROUNDINGS_MM = 5.0


@dataclass(frozen=True, eq=False)
class View:
    """A scan on a grid of 1 mm. `known` holds data, `used` is compared, and `usual` sets the scale of the cues."""

    values: Array
    known: Array
    used: Array
    usual: Array


def softened(sweep: View) -> View:
    """A sweep made more like a scan: with the glints of surfaces that face the probe cut off, and an MRI's blur."""
    values = np.minimum(sweep.values, np.percentile(sweep.values[sweep.used], _GLINT_PERCENTILE))
    return replace(sweep, values=mean_within(values, sweep.known, _BLUR_MM))


def lines(view: View, bright: bool) -> Array:
    """Thin bright sheets, or thin dark ones. A sulcus is bright in a sweep and in T2, and dark in T1 and FLAIR."""
    smooth = mean_within(view.values, view.known, _LINE_MM)
    bends = np.zeros((*smooth.shape, 2), np.float32)
    in_parallel(_principal_bends, len(smooth), smooth, bends)
    return _levelled(view, bends[..., int(bright)], 3.0)


def shades(view: View, sigma_mm: float) -> Array:
    """Brightness against its surroundings, which shows a tumour or a ventricle."""
    return _levelled(view, mean_within(view.values, view.known, sigma_mm / 6), sigma_mm)


def edges(view: View) -> Array:
    """The direction of the edges, whatever their sign: the five free terms of a traceless tensor."""
    smooth = mean_within(view.values, view.known, 0.5)
    z, y, x = np.gradient(smooth)
    zz, yy, xx = z * z, y * y, x * x
    terms = np.stack([(zz - yy) / 2, (zz + yy - 2 * xx) / 12**0.5, z * y, z * x, y * x], axis=-1)
    power = zz + yy + xx
    terms /= (power + _usual(power, view))[..., None]
    return _unit(view, terms - mean_within(terms, view.used, _SURROUNDINGS_MM))


def likeness(view: View) -> Image:
    """The self-similarity context of Heinrich et al. (MICCAI 2013): how alike twelve pairs of nearby patches are.

    Patches are wide, so it lies on every second voxel. Its space is the view's indices.
    """
    smooth = np.pad(mean_within(view.values, view.known, 0.5), _APART, mode="edge")
    # Patches leave out what is not compared, or the fan's edge would look like a sheet of tissue.
    weights, grid = view.used.astype(np.float32), Grid(view.used.shape, np.zeros(3), np.eye(3))

    def at(offset: Array) -> Array:
        return smooth[tuple(map(slice, _APART + offset, _APART + offset + view.values.shape))]

    def patches(values: Array) -> Image:
        return shrink(Image(values, grid), 2.0, _PATCH_MM)

    axes, share = _APART * np.eye(3, dtype=int), patches(weights)
    pairs = [(p * a, q * b) for a, b in itertools.combinations(axes, 2) for p in (1, -1) for q in (1, -1)]
    distances = np.stack([patches(np.square(at(a) - at(b)) * weights).array for a, b in pairs])
    distances /= share.array + np.float32(1e-3)
    distances -= distances.min(axis=0)
    used, usual = (resample(Image(mask, grid), share.grid).array for mask in (view.used, view.usual))
    coarse, spread = View(share.array, used, used, usual), distances.mean(axis=0)
    alike = np.exp(distances / -(spread + _NOISE * _usual(spread, coarse)))
    alike = np.ascontiguousarray(np.moveaxis(alike - alike.mean(axis=0), 0, -1))
    return share.with_array(_unit(coarse, alike - mean_within(alike, used, _SURROUNDINGS_MM / 2)))


def fine_likeness(view: View) -> Array:
    """`likeness` at every voxel."""
    return enlarge(likeness(view), Grid(view.used.shape, np.zeros(3), np.eye(3))).array


def _levelled(view: View, values: Array, sigma_mm: float) -> Array:
    """Less its local mean and over its local spread, though not so far as to raise noise where nothing is."""
    detail = values - mean_within(values, view.used, sigma_mm)
    power = mean_within(detail * detail, view.used, 4.5)
    return _unit(view, (detail / np.sqrt(power + _usual(power, view)))[..., None])


def _usual(values: Array, view: View) -> np.float32:
    some = values[::2, ::2, ::2][view.usual[::2, ::2, ::2]]
    return np.float32((np.median(some) if some.size else 0) + 1e-12)


def _unit(view: View, cue: Array) -> Array:
    some = cue[::2, ::2, ::2][view.usual[::2, ::2, ::2]]
    length = np.sqrt(np.square(some).sum() / max(len(some), 1)) + 1e-6
    cue *= (view.used / np.float32(length))[..., None]
    return cue


@kernel
def _principal_bends(start: int, stop: int, v: Array, out: Array) -> None:
    """The Hessian's highest eigenvalue and the negative of its lowest, where they are positive."""
    for z in range(max(start, 1), min(stop, v.shape[0] - 1)):
        for y in range(1, v.shape[1] - 1):
            for x in range(1, v.shape[2] - 1):
                a = v[z + 1, y, x] + v[z - 1, y, x] - 2 * v[z, y, x]
                b = v[z, y + 1, x] + v[z, y - 1, x] - 2 * v[z, y, x]
                c = v[z, y, x + 1] + v[z, y, x - 1] - 2 * v[z, y, x]
                d = (v[z + 1, y + 1, x] + v[z - 1, y - 1, x] - v[z + 1, y - 1, x] - v[z - 1, y + 1, x]) / 4
                e = (v[z + 1, y, x + 1] + v[z - 1, y, x - 1] - v[z + 1, y, x - 1] - v[z - 1, y, x + 1]) / 4
                f = (v[z, y + 1, x + 1] + v[z, y - 1, x - 1] - v[z, y + 1, x - 1] - v[z, y - 1, x + 1]) / 4
                mean = (a + b + c) / 3
                a, b, c = a - mean, b - mean, c - mean
                size = np.sqrt((a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) / 6)
                if size > 1e-12:
                    determinant = a * (b * c - f * f) - d * (d * c - e * f) + e * (d * f - b * e)
                    cosine = np.cos(np.arccos(min(max(determinant / (2 * size**3), -1.0), 1.0)) / 3)
                    sine = np.sqrt(max(1 - cosine * cosine, 0.0))
                    out[z, y, x, 0] = max(mean + 2 * size * cosine, 0.0)
                    out[z, y, x, 1] = max(size * (cosine + 3**0.5 * sine) - mean, 0.0)
