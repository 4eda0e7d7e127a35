"""Small elastic bodies, and matches made from a known displacement."""

import numpy as np

from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.methods.fem.elasticity import ElasticBody
from brainshift.methods.fem.matching import Matches
from brainshift.methods.fem.meshing import mesh_brain


def ball(ndim, radius_mm, spacing_mm=2.0, margin_mm=30.0):
    count = int(2 * (radius_mm + margin_mm) / spacing_mm) + 1
    grid = Grid.regular((count,) * ndim, spacing_mm, -radius_mm - margin_mm)
    return Image(np.linalg.norm(grid.points(), axis=-1) <= radius_mm, grid)


def ball_body(ndim, radius_mm=20.0, edge_mm=12.0, modulus_pa=694.0, poisson_ratio=0.3):
    mesh = mesh_brain(ball(ndim, radius_mm, margin_mm=10.0), edge_mm)
    ones = np.ones(len(mesh.elements))
    return ElasticBody.of(mesh, modulus_pa * ones, poisson_ratio * ones)


def dense(body, blocks):
    """A matrix of blocks as an ordinary one, with rows in the order of `displacements.ravel()`."""
    count, ndim = body.mesh.vertices_lps.shape
    rows = np.repeat(np.arange(count), np.diff(body.pattern.row_starts))
    matrix = np.zeros((count, ndim, count, ndim))
    matrix[rows, :, body.pattern.columns] = blocks[:, :ndim, :ndim]
    return matrix.reshape(count * ndim, -1)


def matches_of(body, displacement, count, seed=0):
    """Perfect matches, sure in every direction, at random places."""
    mesh, random = body.mesh, np.random.default_rng(seed)
    elements = random.integers(len(mesh.elements), size=count)
    weights = random.dirichlet(np.ones(mesh.ndim + 1), count)
    points = np.einsum("pc,pci->pi", weights, mesh.vertices_lps[mesh.elements[elements]])
    tensors = np.tile(np.eye(mesh.ndim) / mesh.ndim, (count, 1, 1))
    return Matches(points, displacement(points), np.ones(count), tensors, elements, weights, np.ones(count, bool), 1.0)


def interpolation_matrix(body, matches):
    """H."""
    scalar = np.zeros((len(matches.elements), len(body.mesh.vertices_lps)))
    np.put_along_axis(scalar, body.mesh.elements[matches.elements], matches.weights, axis=1)
    return np.kron(scalar, np.eye(body.mesh.ndim))
