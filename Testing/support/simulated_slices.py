"""Simulated surgery on slices of the bundled sample, with a known head pose, shift and cavity."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from brainshift.core.grid import Grid
from brainshift.core.guidance import Landmarks
from brainshift.core.image import Image
from brainshift.core.sample import SAMPLE
from brainshift.core.transform import Affine
from brainshift.io.scans import read_mask, read_scan

# Brightness in T1, and in a T2-like scan.
_T1, _T2 = (0, 0.1, 0.3, 0.7, 0.95, 1.5), (0, 0.1, 1.0, 0.58, 0.4, 0.4)


@dataclass(frozen=True)
class SimulatedSlice:
    fixed: Image
    moving: Image
    pose: Affine
    cavity: Image
    tumour: Image
    near: Landmarks
    brain: Landmarks


@cache
def _healthy_slices():
    """The large axial slices that miss the sample's own tumour."""
    scan = read_scan(SAMPLE / "moving.nii.gz").canonical().array
    tumour = read_mask(SAMPLE / "moving_tumour.nii.gz").canonical().array
    scan = scan / np.percentile(scan, 99)
    areas = (scan > 0.2).sum(axis=(1, 2))
    usable = (areas > 0.75 * areas.max()) & ~ndimage.binary_dilation(tumour.any(axis=(1, 2)), iterations=4)
    return np.pad(scan[usable], ((0, 0), (12, 12), (12, 12)))


def simulated_slice(seed, *, resected=True, other_contrast=False):
    """A sag of 6 to 10 mm; if `resected`, also a tumour 28 to 40 mm wide whose cavity has partly collapsed."""
    random = np.random.default_rng(seed)
    anatomy = _healthy_slices()[random.integers(len(_healthy_slices()))]
    grid = Grid.regular(anatomy.shape)
    points, brain = grid.points(), ndimage.binary_fill_holes(ndimage.binary_closing(anatomy > 0.2, iterations=4))
    radius_mm, sag_mm = random.uniform(14, 20), random.uniform(6, 10)
    centre = random.choice(points[np.abs(ndimage.distance_transform_edt(brain) - radius_mm - 2) < 1])
    outward = (centre - grid.centre) / np.linalg.norm(centre - grid.centre)
    from_centre = np.linalg.norm(points - centre, axis=-1) / radius_mm
    tumour = (from_centre < 1) & resected
    core = 0.55 + 0.6 * ndimage.gaussian_filter(random.normal(size=grid.shape), 2)
    before = np.where(tumour, np.where(from_centre > 0.82, 1.15, core), anatomy)

    angle = np.radians(random.uniform(-8, 8))
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    pose = Affine(turn, grid.centre - turn @ grid.centre + random.uniform(-5, 5, 2))
    posed = pose(points)

    def bell(middle, width_mm):
        return np.exp(-0.5 * ((posed - middle) ** 2).sum(axis=-1, keepdims=True) / width_mm**2)

    sources = posed + sag_mm * outward * bell(centre + radius_mm * outward, 28)
    sources += 0.4 * resected * (posed - centre + sag_mm * outward) * bell(centre - sag_mm * outward, radius_mm)

    def carried(array, order):
        return ndimage.map_coordinates(array.astype(float), np.moveaxis(grid.to_index(sources), -1, 0), order=order)

    cavity = carried(tumour, 1) > 0.5
    after = np.where(cavity, 0.3, carried(anatomy, 3))
    after = np.interp(after, _T1, _T2) if other_contrast else after
    scans = [Image((300 * (a + random.normal(0, 0.02, a.shape))).astype(np.float32), grid) for a in (after, before)]
    gap_mm = (np.linalg.norm(sources - centre, axis=-1) - radius_mm) if resected else np.full(grid.shape, 10.0)
    tissue = (carried(anatomy, 1) > 0.5) & (gap_mm > 2)
    zones = [Landmarks(points[zone][::5], sources[zone][::5]) for zone in (tissue & (gap_mm < 15), tissue)]
    return SimulatedSlice(*scans, pose, Image(cavity, grid), Image(tumour, grid), *zones)
