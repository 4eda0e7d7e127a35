"""What each level found, as fields, pictures and the paper's table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from brainshift.core.image import Image
from brainshift.core.outputs import FieldOutput, MeshOutput, Output, TableOutput, VolumeOutput
from brainshift.core.transform import Affine
from brainshift.methods.multilevel.global_level import GlobalFit
from brainshift.methods.multilevel.homography import Homography
from brainshift.methods.multilevel.mesh import cell_walls
from brainshift.methods.multilevel.mesh_level import MeshFit
from brainshift.methods.multilevel.pair import Pair
from brainshift.numerics.fields import zero_field
from brainshift.numerics.filters import enlarge
from brainshift.numerics.sampling import resample
from brainshift.numerics.similarity import similarities

_TITLES = {
    "start": "Start",
    "pose": "Head pose",
    "initial": "Initial result",
    "global": "Global level",
    "mesh": "Mesh level",
    "fine": "Fine level",
}
_FIGURES = ("ssd", "sad", "cc", "nmi")


@dataclass(frozen=True, eq=False)
class Level:
    """A fixed point x lies at `model(x + local(x))` in the moving scan."""

    name: str
    model: Homography
    local: Image

    @cached_property
    def field(self) -> Image:
        return self.model.following(self.local)


def level_figures(pair: Pair, levels: Sequence[Level]) -> dict[str, dict[str, float]]:
    """SSD, SAD, CC and NMI of the normalised scans after each level, all over the brain as the last level finds it."""
    tissue = pair.tissue(levels[-1].field)
    if not tissue.array.any():
        return {}
    fixed = enlarge(pair.fixed, tissue.grid).array[tissue.array]
    warped = {level.name: resample(pair.moving, tissue.grid, shift=level.field).array for level in levels}
    return {name: similarities(fixed, values[tissue.array]) for name, values in warped.items()}


def level_outputs(levels: Sequence[Level], fixed: Image, moving: Image) -> list[Output]:
    outputs: list[Output] = []
    for level in levels:
        title, warped = _TITLES[level.name], resample(moving, fixed.grid, shift=enlarge(level.field, fixed.grid))
        outputs.append(FieldOutput(name=f"{level.name}_field", title=f"{title}: field", image=level.field))
        outputs.append(
            VolumeOutput(name=f"{level.name}_warped", title=f"{title}: warped scan", image=warped, shown=True)
        )
    return outputs


def level_table(figures: dict[str, dict[str, float]]) -> TableOutput:
    rows: list[list[str | float]] = [
        [_TITLES[name], *(round(row[figure], 5) for figure in _FIGURES)] for name, row in figures.items()
    ]
    columns = ["After", *(figure.upper() for figure in _FIGURES)]
    return TableOutput(name="levels", title="What each level adds", columns=columns, rows=rows, shown=True)


def match_output(found: GlobalFit, pose: Affine) -> MeshOutput:
    """A line from each inlier's place now to its place before, the head pose taken out."""
    count = len(found.fixed_lps)
    return MeshOutput(
        name="inlier_matches",
        title="Inlier matches",
        points_lps=np.concatenate([found.fixed_lps, pose.inverse()(found.moving_lps)]),
        cells=np.column_stack([np.arange(count), count + np.arange(count)]),
        cell_data={"residual_mm": found.residuals_mm},
        shown=True,
    )


def mesh_outputs(pair: Pair, fitted: MeshFit, model: Homography, pose: Affine) -> list[Output]:
    """The cells in the brain, moved to where their tissue lay before (less the head pose), and the choice of λ."""
    lattice = fitted.mesh.grid
    field = model.following(fitted.mesh)
    walls = cell_walls(ndimage.binary_dilation(pair.tissue(field).array, np.ones((3,) * lattice.ndim)))
    used, cells = np.unique(walls, return_inverse=True)
    vertices = lattice.points().reshape(-1, lattice.ndim)[used]
    moved = pose.inverse()(vertices + field.array.reshape(-1, lattice.ndim)[used])
    rows: list[list[str | float]] = [
        [round(float(weight), 4), round(float(score), 5), "yes" if weight == fitted.shape_weight else ""]
        for weight, score in zip(fitted.weights_tried, fitted.scores, strict=True)
    ]
    mesh = MeshOutput(
        name="deformed_mesh",
        title="Deformed mesh, where each cell lay before",
        points_lps=moved,
        cells=cells.reshape(walls.shape),
        colour=(0.3, 0.9, 0.5),
        point_data={"shift_mm": np.linalg.norm(moved - vertices, axis=1)},
        shown=True,
    )
    columns = ["Weight", "Weighted NCC", "Chosen"]
    return [
        mesh,
        TableOutput(name="shape_weights", title="The mesh's similarity constraint", columns=columns, rows=rows),
    ]


def model_level(name: str, model: Homography, pair: Pair) -> Level:
    """A level with nothing local."""
    return Level(name, model, zero_field(pair.field_grid(pair.fixed.grid)))
