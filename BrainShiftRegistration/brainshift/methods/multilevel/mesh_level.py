"""Level 2: a mesh for each weight of the similarity constraint, and the choice among them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.methods.multilevel.global_level import GlobalFit
from brainshift.methods.multilevel.mesh import MeshEnergy, MeshProbe, mesh_lattice
from brainshift.methods.multilevel.pair import Pair
from brainshift.methods.multilevel.parameters import MultilevelParameters
from brainshift.methods.multilevel.weighted_ncc import WindowWeights, main_directions
from brainshift.numerics.fields import zero_field
from brainshift.numerics.filters import smooth
from brainshift.numerics.sampling import resample, sample

# Samples along a window's side, by dimension; odd, so that one is its centre.
_WINDOW_SAMPLES = {2: 17, 3: 7}


@dataclass(frozen=True, eq=False)
class MeshFit:
    """The chosen mesh and its λ, with every λ tried and the mean weighted NCC of its cells."""

    mesh: Image
    shape_weight: float
    weights_tried: Array
    scores: Array


def fit_mesh(
    pair: Pair, found: GlobalFit, domain: Grid, parameters: MultilevelParameters, progress: Progress
) -> MeshFit:
    lattice = mesh_lattice(domain, parameters.cell_mm * pair.unit_mm)
    energy = MeshEnergy(lattice, found.fixed_lps, found.model.inverse()(found.moving_lps))
    windows = _CellWindows(pair, found, domain, lattice, parameters)
    spaced = np.geomspace if parameters.shape_steps == "ratio" else np.linspace
    weights = spaced(parameters.least_shape_weight, parameters.most_shape_weight, parameters.shape_weights)
    meshes, scores = [], np.zeros(len(weights))
    for number, weight in enumerate(weights):
        progress.update((number + 2) / (len(weights) + 2))
        meshes.append(energy.minimum(weight))
        scores[number] = windows.similarity(meshes[-1])
    best = int(np.argmax(np.abs(scores)))  # Scans of opposite contrast correlate negatively.
    return MeshFit(meshes[best], float(weights[best]), weights, scores)


class _CellWindows:
    """The support window of each cell in the brain, in the fixed scan and wherever a mesh puts it in the moving one."""

    def __init__(
        self, pair: Pair, found: GlobalFit, domain: Grid, lattice: Grid, parameters: MultilevelParameters
    ) -> None:
        ndim, side = lattice.ndim, _WINDOW_SAMPLES[lattice.ndim]
        grid = pair.field_grid(domain)
        sigma_mm = 0.5 * grid.spacing.min()
        fixed = resample(smooth(pair.fixed, sigma_mm), grid, outside=None)
        self._moving = resample(smooth(pair.moving, sigma_mm), grid, shift=found.model.following(zero_field(grid)))
        # Only angles within a window matter, and a cell's own turn leaves those alone: ψ need not be found for each λ.
        self._directions = main_directions(self._moving, pair.unit_mm)
        cells = Grid(tuple(count - 1 for count in lattice.shape), lattice.to_lps([0.5] * ndim), lattice.axes)
        inside = pair.tissue(found.model.following(zero_field(cells))).array
        offsets = ((np.indices((side,) * ndim).reshape(ndim, -1).T - side // 2) / side) @ lattice.axes.T
        self._points = cells.points()[inside if inside.any() else ~inside][:, None] + offsets
        self._probe = MeshProbe(lattice, self._points)
        self._weights = WindowWeights(offsets, lattice.spacing.mean() / 2, parameters.direction_scale_degrees)
        self._fixed_patterns = self._patterns(fixed, main_directions(fixed, pair.unit_mm), self._points)

    def similarity(self, mesh: Image) -> float:
        patterns = self._patterns(self._moving, self._directions, self._points + self._probe.displacements(mesh))
        return float((patterns * self._fixed_patterns).sum(axis=1).mean())

    def _patterns(self, image: Image, directions: Image, points: Array) -> Array:
        values = sample(image, points, outside=None)
        return self._weights.patterns(values, sample(directions, points, nearest=True, outside=None))
