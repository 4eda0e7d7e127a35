"""Simulated resections with a known shift: a cavity is painted in, and the brain then deforms as an elastic solid."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.core.sample import SAMPLE
from brainshift.io.scans import read_mask, read_scan
from brainshift.numerics.fields import carry

POISSON = 0.4
FLUID = 0.25  # Of the brain's median intensity.


@dataclass(frozen=True, eq=False)
class Phantom:
    """`cavity`, `valid` and `shift` are on the fixed grid; `removed` is on the moving one, which is the same grid."""

    fixed: Image
    moving: Image
    shift: np.ndarray
    cavity: np.ndarray
    valid: np.ndarray
    removed: np.ndarray

    def errors_mm(self, result, within_mm=np.inf):
        """At each valid voxel, or at those near the cavity."""
        grid, chosen = self.fixed.grid, self.valid
        if np.isfinite(within_mm):
            chosen = chosen & (ndimage.distance_transform_edt(~self.cavity, grid.spacing) <= within_mm)
        points = grid.to_lps(np.argwhere(chosen))
        return np.linalg.norm(result.pose(carry(points, result.shift)) - points - self.shift[chosen], axis=1)


@cache
def healthy_slices(count):
    """Axial slices of the sample's pre-operative scan that are clear of its tumour."""
    scan = read_scan(SAMPLE / "moving.nii.gz").canonical()
    tumour = read_mask(SAMPLE / "moving_tumour.nii.gz").canonical().array.any(axis=(1, 2))
    areas = (scan.array > scan.array.mean()).sum(axis=(1, 2))
    usable = np.flatnonzero((areas > 0.7 * areas.max()) & ~ndimage.binary_dilation(tumour, iterations=2))
    planes = [np.pad(scan.array[usable[int(place)]], 12) for place in np.linspace(0, len(usable) - 1, count)]
    return [Image(plane, Grid.regular(plane.shape, scan.grid.spacing[1:])) for plane in planes]


def operate(moving, seed, radius_mm=14.0, shift_mm=7.0, noise=0.02):
    """Remove a ball just under the surface (none if its radius is 0), and let the brain sink and the walls close in."""
    random, grid = np.random.default_rng(seed), moving.grid
    level = np.median(moving.array[moving.array > moving.array.mean()])
    brain = ndimage.binary_fill_holes(ndimage.binary_closing(moving.array > 0.4 * level, iterations=2))
    depth = ndimage.distance_transform_edt(brain, grid.spacing)
    places = np.moveaxis(np.indices(grid.shape), 0, -1) * grid.spacing
    centre = random.choice(places[np.abs(depth - 12) < grid.spacing.max()])
    outwards = centre - places[brain].mean(axis=0)
    distance = np.linalg.norm(places - centre, axis=-1)
    removed = brain & (distance < radius_mm)

    def bell(width_mm):
        return np.exp(-0.5 * (distance / width_mm) ** 2)[..., None]

    # The shift leads from the fixed scan back to the moving one, so the loads point outwards.
    sag = _elastic(bell(18.0) * outwards, grid.spacing)
    collapse = _elastic(bell(9.0) * (places - centre), grid.spacing)
    shift = shift_mm * (sag + (0.4 * collapse if radius_mm else 0))
    sources = np.moveaxis((places + shift) / grid.spacing, -1, 0)
    resected = np.where(removed, random.normal(FLUID * level, 0.03 * level, grid.shape), moving.array)
    fixed = ndimage.map_coordinates(resected, sources, order=3 if grid.ndim == 2 else 1, mode="nearest")
    fixed = np.abs(fixed + random.normal(0, noise * level, grid.shape)).astype(np.float32)
    cavity, tissue = (ndimage.map_coordinates(mask * 1.0, sources, order=1) >= 0.5 for mask in (removed, brain))
    shift_lps = shift @ (grid.axes / grid.spacing).T
    return Phantom(moving.with_array(fixed), moving, shift_lps, cavity, tissue & ~cavity, removed)


def _elastic(load, spacing):
    """Solve Navier's equation by Fourier transform, with a weak tether to the skull. The largest shift is 1."""
    axes = tuple(range(load.ndim - 1))
    waves = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(load.shape[a], spacing[a]) for a in axes], indexing="ij")
    k = np.stack(waves, axis=-1)
    squared = (k * k).sum(axis=-1, keepdims=True)
    shear, bulk = squared + 30.0**-2, 1 / (1 - 2 * POISSON)
    force = np.fft.fftn(load, axes=axes)
    spectrum = (force - bulk * k * (k * force).sum(axis=-1, keepdims=True) / (shear + bulk * squared)) / shear
    shift = np.fft.ifftn(spectrum, axes=axes).real
    return shift / np.linalg.norm(shift, axis=-1).max()
