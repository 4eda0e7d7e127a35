"""Linear elasticity on the mesh; plane strain in a slice."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array
from brainshift.methods.fem.mesh import Mesh
from brainshift.methods.fem.sparse import Pattern


@dataclass(frozen=True, eq=False)
class ElasticBody:
    """A mesh, its elements' Young's moduli, and its stiffness matrix K as blocks of `pattern`."""

    mesh: Mesh
    modulus_pa: Array
    pattern: Pattern
    stiffness: Array

    @classmethod
    def of(cls, mesh: Mesh, modulus_pa: Array, poisson_ratio: Array) -> ElasticBody:
        """The material is given element by element."""
        shear = modulus_pa / (2 * (1 + poisson_ratio))
        lame = 2 * shear * poisson_ratio / (1 - 2 * poisson_ratio)
        gradients = mesh.shape_gradients
        # K[a, b] = V (λ ga gbᵀ + μ gb gaᵀ + μ (ga · gb) I), with g the gradients of the corners' weights.
        outer = np.einsum("e,eai,ebj->eabij", mesh.volumes, gradients, gradients)
        sheared = outer.swapaxes(3, 4) + np.einsum("eabii->eab", outer)[..., None, None] * np.eye(mesh.ndim)
        blocks = lame.reshape(-1, 1, 1, 1, 1) * outer + shear.reshape(-1, 1, 1, 1, 1) * sheared
        pattern = Pattern.of(mesh)
        return cls(mesh, modulus_pa, pattern, pattern.assembled(blocks))

    def forces(self, displacements_mm: Array) -> Array:
        """KU: the forces at the vertices that hold this displacement."""
        return self.pattern.times(self.stiffness, displacements_mm)
