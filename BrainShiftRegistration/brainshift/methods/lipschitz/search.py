"""From a normalised pair to the feasible sets of a grid of test points (sections 2.2 and 2.3)."""

from __future__ import annotations

import numpy as np

from brainshift.core.errors import InputError
from brainshift.core.grid import Array
from brainshift.core.progress import Progress
from brainshift.methods.lipschitz.descriptors import descriptor_radii, probe_comparisons, upper_kernel_comparisons
from brainshift.methods.lipschitz.envelopes import LEVELS_TO_BRIGHT
from brainshift.methods.lipschitz.feasible import FeasibleSets
from brainshift.methods.lipschitz.limits import ROUNDING, Limits
from brainshift.methods.lipschitz.normalising import Pair
from brainshift.methods.lipschitz.parameters import LipschitzParameters
from brainshift.methods.lipschitz.quantiles import filter_quantiles
from brainshift.numerics.sampling import sample

_MOST_SET_BYTES = 700e6


def feasible_sets(pair: Pair, parameters: LipschitzParameters, progress: Progress) -> FeasibleSets:
    limits, spacing, ndim = Limits.of(parameters.k_d, parameters.max_turn_degrees), pair.spacing_mm, pair.lattice.ndim
    tolerance = int(parameters.intensity_tolerance * LEVELS_TO_BRIGHT + ROUNDING)
    step, max_shift = max(round(parameters.grid_mm / spacing), 1), parameters.max_shift_mm / spacing
    nodes = _test_nodes(pair, step)
    if len(nodes) * 8 * (2 * max_shift + 2) ** (ndim - 1) > _MOST_SET_BYTES:
        raise InputError(f"The sets of {len(nodes)} test points would take too much memory; raise grid_mm.")
    sets = FeasibleSets.within(nodes, step, max_shift)
    # The order changes nothing but the time: the probes rule out the most.
    probes = probe_comparisons(pair.fixed, pair.moving, limits, parameters.probe_radius_mm / spacing)
    sets.narrow(probes, tolerance, progress.step("Probing by direction", 0.65))
    filtering, rho = progress.step("Quantile filters", 0.15), parameters.rho_mm / spacing
    fixed = filter_quantiles(pair.fixed, limits.inverse(), rho, parameters.tau)
    filtering.update(0.5)
    moving = filter_quantiles(pair.moving, limits, rho, parameters.tau)
    radii = descriptor_radii(parameters.descriptor_radius_mm / spacing, ndim)
    for name, images in (("Upper", (fixed, moving)), ("Lower", (fixed.negative(), moving.negative()))):
        kernels = (item for radius in radii for item in upper_kernel_comparisons(*images, limits, radius))
        sets.narrow(kernels, tolerance, progress.step(f"{name} kernel descriptors", 0.1))
    return sets


def _test_nodes(pair: Pair, step: int) -> Array:
    grid = pair.lattice.cropped((slice(None, None, step),) * pair.lattice.ndim)
    nodes = step * np.argwhere(sample(pair.brain, grid.points()))
    if not len(nodes):
        raise InputError("No test point falls in the brain: lower grid_mm, or check that the scans show a head.")
    return nodes
