"""The cavity: a thick body of fluid or air where the pre-operative scan has brain that looks otherwise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array, Box
from brainshift.core.image import Image
from brainshift.methods.auto.pair import DEEPEST_MM, MASK_MM, Pair
from brainshift.numerics.filters import enlarge, gaussian, shrink, smooth
from brainshift.numerics.morphology import close, dilate, fill_holes, largest_part, opened, parts_touching
from brainshift.numerics.sampling import resample

# Intensities are on the pair's scale, where tissue is about 1.
_LEAST_MISFIT, _UNLIKE_TISSUE, _AIR, _EMPTY = 0.22, 0.35, 0.3, 0.16
# A tumour darker than the first differs little from the fluid that replaces it: this share of the misfit will do.
_DARK_TUMOUR, _FAINT = 0.7, 0.55
# A sulcus or a misplaced edge is thinner than twice this.
_THICK_MM = 2.0
# Air above a cavity's fluid is thinner than twice this.
_GAP_MM = 7.0
_CONFIRMING = 0.85
_BLANK, _MOST_BLANK = 1e-3, 0.05
# By dimension: the smallest seed in mm² or mm³, and the depth that a cavity rises above.
_LEAST_SEED = {2: 80.0, 3: 400.0}
_SHALLOW_MM = {2: DEEPEST_MM - 2, 3: 12.0}


@dataclass(frozen=True, eq=False)
class Contents:
    """The intensity of a cavity's fluid, and the level above which a voxel beside it is blood."""

    fluid: float
    blood: float

    def is_fluid_or_air(self, values: Array) -> Array:
        return np.asarray(((values - 1) / (self.fluid - 1) > 0.55) | (values < min(self.fluid, _AIR)))


@dataclass(frozen=True, eq=False)
class Finding:
    """Coarse masks. `differing` is where the scans do. Only a cavity has `contents`."""

    differing: Image
    new_fluid: Image | None = None
    contents: Contents | None = None

    @property
    def is_widened_ventricle(self) -> bool:
        return self.new_fluid is not None and self.contents is None


class CavityFinder:
    def __init__(self, pair: Pair, tumour: Image | None, cavity: Image | None) -> None:
        self._pair, self._tumour = pair, tumour
        self._scan = shrink(pair.fixed, np.maximum(MASK_MM[pair.ndim], pair.fixed.grid.spacing), 0.9)
        self._given = cavity and resample(cavity, self._scan.grid)

    def find(self, moving: Image, shift: Image) -> Finding:
        """From scratch each time, so that tissue once mistaken for cavity comes back. `moving` is translated."""
        scan, depth = self._scan, self._pair.depth_on(self._scan.grid, shift)
        brain = depth > 0
        if brain.sum() < 100:
            return Finding(scan.with_array(brain))
        odd = _differing(scan, self._foretold(moving, shift, brain), brain)
        seeds = self._seeds(odd)
        at_tumour = self._at_tumour(seeds, shift)
        seeds = largest_part(at_tumour or seeds, 0.4)
        if seeds.array.sum() * scan.grid.voxel_volume < _LEAST_SEED[scan.ndim] / (4 if at_tumour else 1):
            return Finding(scan.with_array(odd))
        values = scan.array[seeds.array]
        fluid = float(np.partition(values, len(values) // 2)[len(values) // 2])
        box = seeds.extent(20.0)
        contents = Contents(fluid, max(_bright_tissue(scan.array, brain & ~odd, box), 1.1, fluid))
        if self._pair.has_skull and fluid > _EMPTY:
            # Nothing holds the shift in the gap over sunken cortex, so its air may seem to lie within the brain.
            gap = opened(scan.cropped(box).with_array(scan.array[box] < _EMPTY), _GAP_MM)
            brain[box] &= ~dilate(gap, 2.1).array
        body, core = _fluid_body(scan.cropped(box), seeds.array[box], odd[box], brain[box], contents)
        if not core.array.any():
            return Finding(scan.with_array(odd))
        buried = np.percentile(depth[box][core.array], 2) > _SHALLOW_MM[scan.ndim]
        if buried and body.sum() > 1.5 * core.array.sum() and not at_tumour:
            return Finding(scan.with_array(odd), core)
        return Finding(scan.with_array(odd), _lined(core, scan.array[box], odd[box], brain[box], contents), contents)

    def unmatched(self, finding: Finding) -> Image | None:
        """What to leave out of the comparison: the new fluid, or the user's cavity with any that adjoins it."""
        found = finding.new_fluid
        if self._given is None or found is None:
            return self._given or found
        given = self._given.array
        adjoining = parts_touching(resample(found, self._given.grid), given)
        # A mask that only confirms the finding would add a rim of wall, and the wall helps to hold the shift.
        if np.count_nonzero(adjoining.array & given) > _CONFIRMING * np.count_nonzero(given):
            return adjoining
        return adjoining.with_array(adjoining.array | given)

    def outline(self, finding: Finding, shift: Image) -> Image | None:
        """The cavity at the fixed scan's own resolution."""
        coarse, contents, pair = finding.new_fluid, finding.contents, self._pair
        if coarse is None or contents is None:
            return None
        scan = pair.fixed.cropped(pair.fixed.grid.box_around(coarse.extent_corners(4.0)))
        share, values = enlarge(smooth(coarse, 1.2), scan.grid).array, smooth(scan, 0.5).array
        filled = (contents.is_fluid_or_air(values) | (values > contents.blood)) & (pair.depth_on(scan.grid, shift) > -1)
        return scan.with_array((share > 0.55) | ((share > 0.15) & filled))

    def _seeds(self, odd: Array) -> Image:
        """Thick differences that do not look like tissue. Under a skull, fluid is a surer sign than air."""
        scan = self._scan
        seeds = opened(scan.with_array(odd & (np.abs(scan.array - 1) > _UNLIKE_TISSUE)), _THICK_MM)
        blank = seeds.array & (scan.array < _BLANK)
        if blank.sum() > _MOST_BLANK * self._pair.brain_size / scan.grid.voxel_volume:
            # So much without even noise is where a smaller field of view was filled out with zeros.
            seeds = seeds.with_array(seeds.array & ~dilate(scan.with_array(blank), 2 * _THICK_MM).array)
        if not self._pair.has_skull:
            return seeds
        wet = opened(seeds.with_array(seeds.array & (scan.array > _EMPTY)), _THICK_MM)
        return wet if wet.array.sum() > 0.15 * seeds.array.sum() else seeds

    def _foretold(self, moving: Image, shift: Image, brain: Array) -> Array:
        """The fixed scan as the moving one foretells it, allowing for a broad bias alone."""
        scan, grid = self._scan, self._scan.grid
        warped = gaussian(self._pair.pulled(moving, shift, grid), 0.8 / grid.spacing)
        agreeing = brain & (np.abs(scan.array - warped) < 0.3 * warped)
        seen, expected = (shrink(scan.with_array(values * agreeing), 12.0, 15.0) for values in (scan.array, warped))
        bias = seen.with_array((seen.array + np.float32(0.01)) / (expected.array + np.float32(0.01)))
        return np.asarray(warped * enlarge(bias, grid).array)

    def _at_tumour(self, seeds: Image, shift: Image) -> Image | None:
        """The seeds that lie where the user's tumour was, if there are any."""
        if self._tumour is None:
            return None
        touching = parts_touching(seeds, self._pair.pulled(self._tumour, shift, seeds.grid))
        return touching if touching.array.any() else None


def _differing(scan: Image, foretold: Array, brain: Array) -> Array:
    """Where the scans differ plainly, or faintly throughout a dark body that is too thick for a sulcus."""
    misfit = np.abs(scan.array - foretold)
    plain = max(_LEAST_MISFIT, 5 * float(np.median(misfit[brain][::7])))
    faint = brain & (misfit > _FAINT * plain) & (foretold < _DARK_TUMOUR)
    return np.asarray((brain & (misfit > plain)) | opened(scan.with_array(faint), 2 * _THICK_MM).array)


def _bright_tissue(values: Array, tissue: Array, box: Box) -> float:
    """The level of white matter, or its like. A coil beside the cavity makes it brighter in the box than elsewhere."""
    samples = values[tissue][::7], values[box][tissue[box]]
    return max((float(np.percentile(some, 90)) for some in samples if some.size), default=0.0)


def _fluid_body(scan: Image, seeds: Array, odd: Array, brain: Array, contents: Contents) -> tuple[Array, Image]:
    """The thick fluid that holds the seeds, and the part of it that is new."""
    body = parts_touching(opened(scan.with_array(contents.is_fluid_or_air(scan.array) & brain), _THICK_MM), seeds).array
    # A dead core looks like the fluid that replaced it, but unlike a ventricle it is enclosed by what has changed.
    hull = fill_holes(close(parts_touching(scan.with_array(body & odd), seeds), 8.0))
    return body, scan.with_array(body & dilate(hull, 2.1).array)


def _lined(core: Image, values: Array, odd: Array, brain: Array, contents: Contents) -> Image:
    """With the blood and the thin fluid along its wall."""
    blood = (values > contents.blood) & dilate(core.with_array(odd), 4.0).array
    lining = dilate(core, 6.0).array & brain & (blood | (odd & contents.is_fluid_or_air(values)))
    return parts_touching(fill_holes(close(core.with_array(core.array | lining), 4.0)), core.array)
