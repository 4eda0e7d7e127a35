"""Both scans on one lattice and one intensity scale, so that eq 1 holds to within a tolerance."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.core.guidance import Guidance
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.methods.lipschitz.envelopes import Envelope
from brainshift.methods.lipschitz.feasible import LONGEST_REACH
from brainshift.methods.lipschitz.limits import Limits
from brainshift.methods.lipschitz.parameters import LipschitzParameters
from brainshift.numerics.brain_mask import brain_of, find_brain
from brainshift.numerics.filters import enlarge, gaussian, gradient, shrink, smooth
from brainshift.numerics.intensity import normalise
from brainshift.numerics.morphology import dilate
from brainshift.numerics.sampling import resample

PATCH_RADIUS_MM = 4.0
_FINEST_IN_3D_MM = 1.0
_SURVEY_MM = {2: 1.0, 3: 3.0}
_GAIN_SIGMA_MM = {2: 40.0, 3: 16.0}
# Each round of the intensity fit trusts only the pairs that differ by about this much.
_TRUSTED_DIFFERENCES = (0.3, 0.2, 0.12, 0.08, 0.06, 0.05, 0.04, 0.04)
_FLAT_PER_MM = 0.02
_TONES = np.linspace(0, 1.2, 7)
_OUT_OF_VIEW = -1.0


@dataclass(frozen=True, eq=False)
class Pair:
    """The normalised scans on a cubic `lattice` in fixed space, the moving one posed. `brain` is on its own grid."""

    lattice: Grid
    fixed: Envelope
    moving: Envelope
    brain: Image

    @property
    def spacing_mm(self) -> float:
        return float(self.lattice.spacing[0])


def normalise_pair(
    fixed: Image, moving: Image, pose: Affine, parameters: LipschitzParameters, guidance: Guidance
) -> Pair:
    """What is out of view has no known intensity and so rules nothing out."""
    brain = _brain_in_either(fixed, brain_of(moving, guidance), pose, parameters.max_shift_mm)
    lattice = _lattice(fixed.grid, brain, parameters)
    current = resample(_smoothed(fixed, moving, pose, parameters.smoothing_mm), lattice, outside=_OUT_OF_VIEW)
    before = _smoothed(moving, fixed, pose.inverse(), parameters.smoothing_mm)
    before = resample(before, lattice, pose, outside=_OUT_OF_VIEW)
    known = [current.array >= 0, before.array >= 0]
    levelled = _levelled(current, before, resample(brain, lattice).array & known[0] & known[1])
    # The linear interpolation of a scan blurs it too, with a variance of a sixth of its voxel's square.
    blur_mm = math.sqrt(parameters.smoothing_mm**2 + moving.grid.spacing.min() ** 2 / 6)
    least, most = _under_stretched_blur(before, blur_mm, Limits.of(parameters.k_d))
    return Pair(lattice, Envelope.of(levelled, levelled, known[0]), Envelope.of(least, most, known[1]), brain)


def _under_stretched_blur(scan: Image, blur_mm: float, limits: Limits) -> tuple[Array, Array]:
    """The least and most that a scan may be, had the deformation stretched or squeezed its blur as it does the other's.

    Blurring does not commute with a deformation. On a thin bright or dark line that alone would pass the tolerance.
    """
    widened = smooth(scan, blur_mm * math.sqrt(limits.longest**2 - 1)).array - scan.array
    narrowed = widened * np.float32((limits.shortest**2 - 1) / (limits.longest**2 - 1))
    return scan.array + np.minimum(widened, narrowed), scan.array + np.maximum(widened, narrowed)


def _brain_in_either(fixed: Image, moving_brain: Image, pose: Affine, max_shift_mm: float) -> Image:
    grid = fixed.grid.with_spacing(np.maximum(fixed.grid.spacing, _SURVEY_MM[fixed.ndim]))
    posed = resample(moving_brain, grid, pose)
    found = resample(find_brain(fixed), grid).array & dilate(posed, max_shift_mm).array
    return posed.with_array(posed.array | found)


def _lattice(grid: Grid, brain: Image, parameters: LipschitzParameters) -> Grid:
    """Parallel to the fixed scan, and wide enough for every probe of every candidate of every test point."""
    finest = float(grid.spacing.min())
    finest = max(finest, _FINEST_IN_3D_MM) if grid.ndim == 3 else finest / 2
    spacing = max(finest, parameters.max_shift_mm / LONGEST_REACH)
    left, _, right = np.linalg.svd(grid.axes / grid.spacing)
    frame = Grid(grid.shape, grid.origin, left @ right * spacing)
    corners = frame.to_index(brain.extent_corners())
    limits = Limits.of(parameters.k_d, parameters.max_turn_degrees)
    probe_mm = max(parameters.probe_radius_mm * limits.directed, PATCH_RADIUS_MM)
    margin = math.ceil((parameters.max_shift_mm + probe_mm + brain.grid.spacing.max() / 2) / spacing) + 2
    first, last = np.floor(corners.min(axis=0)) - margin, np.ceil(corners.max(axis=0)) + margin
    return Grid(tuple(int(count) for count in last - first + 1), frame.to_lps(first), frame.axes)


def _smoothed(scan: Image, other: Image, pose: Affine, sigma_mm: float) -> Image:
    """Denoised, and as blurred along each axis as the other scan's voxels make that one."""
    directions = pose.matrix @ scan.grid.axes / scan.grid.spacing
    coarser = ((other.grid.axes.T @ directions) ** 2).sum(axis=0) - scan.grid.spacing**2
    # A voxel's own width and the linear interpolation across it have variances of 1/12 and 1/6 of its square.
    sigma = np.sqrt(sigma_mm**2 + np.maximum(coarser, 0) / 4)
    return normalise(scan.with_array(gaussian(scan.array, sigma / scan.grid.spacing)))


def _levelled(current: Image, before: Image, usable: Array) -> Array:
    """The current scan through a smooth gain and a tone curve, fitted where the posed scans show the same tissue."""
    ndim = current.ndim
    every = (slice(None, None, max(round(_SURVEY_MM[ndim] / current.grid.spacing[0]), 1)),) * ndim
    survey, target, usable = current.cropped(every), before.array[every], usable[every]
    if not usable.any():
        return current.array
    values = survey.array
    # Where both scans are flat, the shift that is still unknown does not change the pair of values.
    slopes = sum((gradient(survey.with_array(scan)).array ** 2).sum(axis=-1) for scan in (values, target))
    flat = 1 / (1 + slopes / _FLAT_PER_MM**2)
    scale = np.percentile(target[usable], 75) / max(np.percentile(values[usable], 75), 0.05)
    gain, lift = survey.with_array(np.full(values.shape, scale, np.float32)), np.zeros(len(_TONES))
    for difference in _TRUSTED_DIFFERENCES:
        scaled = enlarge(gain, survey.grid).array * values
        lifted = np.interp(scaled, _TONES, lift)
        trust = usable * flat * np.exp(-0.5 * ((scaled + lifted - target) / difference) ** 2)
        sums = survey.with_array(np.stack([trust * values * (target - lifted), trust * values**2], axis=-1))
        sums = shrink(sums, _GAIN_SIGMA_MM[ndim] / 3, _GAIN_SIGMA_MM[ndim])
        # Far from any trusted pair, the gain is the mean one.
        above, below = np.moveaxis(sums.array + 0.01 * sums.array.reshape(-1, 2).mean(axis=0) + 1e-12, -1, 0)
        gain = sums.with_array(np.ascontiguousarray(above / below))
        lift = _tone_lift((enlarge(gain, survey.grid).array * values)[usable], target[usable], trust[usable])
    scaled = enlarge(gain, current.grid).array * current.array
    table = np.interp(np.arange(256) / 200, _TONES, lift).astype(np.float32)
    return np.asarray(scaled + table[np.clip(200 * scaled, 0, 255).astype(np.uint8)])


def _tone_lift(values: Array, targets: Array, weights: Array) -> Array:
    """What to add at each tone. Pairs are grouped by their mean: by either value, misalignment would flatten it."""
    middles = (values + targets) / 2
    shares = weights * np.maximum(1 - np.abs(middles - _TONES[:, None]) / _TONES[1], 0)
    lift = shares @ (targets - values) / (shares.sum(axis=1) + 1e-3 * weights.sum() + 1e-12)
    lift[0] = 0  # Both backgrounds are at 0 already.
    return np.asarray(lift)
