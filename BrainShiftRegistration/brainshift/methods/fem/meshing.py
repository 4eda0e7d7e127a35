"""From the brain mask to a mesh that follows its surface, and the fluid within it (section II-A3)."""

from __future__ import annotations

import numpy as np

from brainshift.core.errors import InputError
from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.methods.fem.mesh import Mesh, lattice_mesh, submesh
from brainshift.numerics.filters import gradient, smooth
from brainshift.numerics.morphology import close, distance_to, erode, fill_holes, largest_part, opened
from brainshift.numerics.sampling import sample

_MARGIN_MM = 1.0
_FITTING_ROUNDS = 12
# Fitting the surface may squeeze an element to this share of its volume.
_LEAST_VOLUME = 0.3


def mesh_brain(brain: Image, edge_mm: float) -> Mesh:
    """The lattice elements within the brain, with their outer vertices drawn to its surface."""
    envelope = fill_holes(close(brain, 4.0))
    outside = envelope.with_array(~envelope.array)
    reach = 2 * edge_mm
    away, within = (np.minimum(distance_to(mask, reach).array, reach) for mask in (envelope, outside))
    height = smooth(brain.with_array(away - within - _MARGIN_MM), 2.0)
    corners = brain.extent_corners()
    lattice = lattice_mesh(corners.min(axis=0), corners.max(axis=0), edge_mm)
    inside = sample(height, lattice.vertices_lps[lattice.elements].mean(axis=1), outside=reach) < 0
    if not inside.any():
        raise InputError(
            f"The brain in the moving scan is too small for elements of {edge_mm:g} mm; "
            "check the scan's spacing and the brain mask, or lower mesh_size_mm."
        )
    return _fitted(submesh(lattice.vertices_lps, lattice.elements[inside]), height)


def _fitted(mesh: Mesh, height: Image) -> Mesh:
    surface, slope = np.unique(mesh.boundary()), gradient(height)
    moves = np.zeros_like(mesh.vertices_lps)
    for _ in range(_FITTING_ROUNDS):
        points = mesh.vertices_lps[surface] + moves[surface]
        pull = sample(height, points, outside=None)[:, None] * sample(slope, points, outside=None)
        wanted = mesh.neighbour_mean(moves)
        wanted[surface] = moves[surface] - 0.25 * pull
        while (squeezed := mesh.moved(wanted).volumes < _LEAST_VOLUME * mesh.volumes).any():
            held = mesh.elements[squeezed]
            wanted[held] = moves[held]
        moves = wanted
    return mesh.moved(moves)


def find_ventricles(scan: Image, brain: Image, tumour: Image) -> Image:
    """Large, deep bodies of fluid: far darker than the tissue (T1, FLAIR) or far brighter (T2), whichever is more."""
    deep = erode(brain, 12.0).array & ~tumour.array
    if not deep.any():
        return brain.with_array(deep)
    tissue = np.median(scan.array[deep])
    kinds = [
        opened(brain.with_array(deep & kind), 2.0) for kind in (scan.array < 0.6 * tissue, scan.array > 1.6 * tissue)
    ]
    return largest_part(max(kinds, key=lambda kind: int(kind.array.sum())), 0.1)


def elements_within(mesh: Mesh, mask: Image) -> Array:
    """Which elements lie mostly in the mask, judged halfway from their centre to each corner."""
    corners = mesh.vertices_lps[mesh.elements]
    probes = (corners + corners.mean(axis=1, keepdims=True)) / 2
    return np.asarray(sample(mask, probes).mean(axis=1) > 0.5)
