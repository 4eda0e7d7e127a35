"""Moving a sweep's cues to where they agree best with another scan's. Places are indices of the fan's grid, so mm."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array, Grid
from brainshift.core.image import Image
from brainshift.core.transform import Affine
from brainshift.methods.auto.sweep.ascent import climb
from brainshift.numerics.kernels import in_parallel, kernel
from brainshift.numerics.sampling import sample

NODE_MM = 2.0
# A turn is measured by how far it moves a point this far from the centre.
_LEVER_MM = 20.0
# Every probe pulls on the rigid terms, so they are far stiffer than the others. Scaling them down speeds the climb.
_RIGID_SCALE = 0.3


@dataclass(frozen=True, eq=False)
class Probes:
    """Points scattered through the fan, the sweep's cues there, and the volume in ml that each stands for."""

    places: Array
    cues: Array
    each_ml: float

    @classmethod
    def of(cls, cues: Array, used: Array, count: int) -> Probes:
        """Off the voxels' centres, where interpolation would favour whole steps."""
        random, index = np.random.default_rng(0), np.argwhere(used)
        chosen = index[np.sort(random.permutation(len(index))[:count])]
        places = chosen + random.uniform(-0.5, 0.5, chosen.shape)
        return cls(places, sample(on_indices(cues), places), len(index) / len(chosen) / 1000)

    def thinned(self, step: int) -> Probes:
        return Probes(self.places[::step], np.ascontiguousarray(self.cues[::step]), self.each_ml * step)

    def pull(self, reference: Image, places: Array) -> tuple[float, Array]:
        """The agreement in ml, with the probes at `places`, and its slope at each."""
        out = np.zeros((len(places), 4), np.float32)
        steps = reference.grid.axes.diagonal().astype(np.float32)
        at = (places - reference.grid.origin).astype(np.float32) / steps
        in_parallel(_pull, len(at), self.cues, reference.array, at, out, parts=1 + len(at) // 12_000)
        return self.each_ml * float(out[:, 0].sum(dtype=float)), out[:, 1:] * (self.each_ml / steps)


def on_indices(array: Array, first: Sequence[float] | Array = (0, 0, 0), step: float = 1.0) -> Image:
    """An image whose space is that of the fan's indices."""
    return Image(array, Grid(array.shape[:3], np.array(first, float), step * np.eye(3)))


def turned(vector: Array) -> Array:
    """The rotation about a vector by its length in radians."""
    angle, cross = float(np.linalg.norm(vector)), np.cross(np.eye(3), vector)
    return np.asarray(np.eye(3) + np.sinc(angle / np.pi) * cross + np.sinc(angle / 2 / np.pi) ** 2 / 2 * cross @ cross)


def fit_rigidly(pairs: Sequence[tuple[Probes, Image]], start: Affine, steps: int) -> tuple[Affine, float]:
    """The nearest peak of the summed agreement, and its height. All the probes have the same places."""
    places = start(pairs[0][0].places)
    centre = places.mean(axis=0)
    arms = places - centre

    def score(terms: Array) -> tuple[float, Array]:
        now = arms @ turned(terms[:3] / _LEVER_MM).T
        there = now + (centre + terms[3:])
        values, slopes = zip(*(probes.pull(reference, there) for probes, reference in pairs), strict=True)
        return sum(values), _rigid_slope(now, np.sum(slopes, axis=0))

    terms, value = climb(score, np.zeros(6), steps, 1.5)
    turn = turned(terms[:3] / _LEVER_MM)
    return Affine(turn, centre + terms[3:] - turn @ centre).after(start), value


class Bending:
    """A small rigid motion plus a Gaussian process, whose terms have independent unit priors.

    `scales` lists a length and a standard deviation, both in mm, for each part of the process.
    """

    def __init__(self, shape: tuple[int, ...], scales: Sequence[tuple[float, float]]) -> None:
        self._shape = tuple(int(np.ceil((count - 1) / NODE_MM)) + 1 for count in shape)
        self._centre = (np.array(shape) - 1) / 2
        self._parts = [
            [_modes(count, length_mm / NODE_MM) * np.float32(size_mm ** (1 / 3)) for count in self._shape]
            for length_mm, size_mm in scales
        ]
        sizes = [3 * np.prod([modes.shape[1] for modes in part]) for part in self._parts]
        self._ends = np.cumsum([6, *sizes])

    def turn(self, vector: Array, about: Array) -> Array:
        """The terms of a small turn, in radians, with no bend."""
        terms = np.zeros(self._ends[-1])
        terms[:3], terms[3:6] = _LEVER_MM * vector, np.cross(vector, self._centre - about)
        return terms

    def field(self, terms: Array) -> Image:
        nodes = on_indices(np.ascontiguousarray(np.moveaxis(self._bend(terms), 0, -1)), step=NODE_MM)
        rigid = np.cross(terms[:3], (nodes.grid.points() - self._centre) / _LEVER_MM) + terms[3:6]
        return nodes.with_array(nodes.array + rigid.astype(np.float32))

    def fit(self, probes: Probes, reference: Image, worth: float, start: Array, steps: int) -> tuple[Array, float]:
        """The terms at the nearest peak, and their log-probability. `worth` is that of 1 ml of full agreement."""
        nodes = np.ravel_multi_index(tuple(np.rint(probes.places / NODE_MM).astype(int).T), self._shape, mode="clip")
        arms, size = probes.places - self._centre, int(np.prod(self._shape))

        scale = np.where(np.arange(len(start)) < 6, _RIGID_SCALE, 1.0)

        def score(scaled: Array) -> tuple[float, Array]:
            terms = scaled * scale
            rigid = arms @ np.cross(terms[:3] / _LEVER_MM, np.eye(3)) + terms[3:6]
            bend = self._bend(terms).reshape(3, -1).take(nodes, axis=1).T
            value, slopes = probes.pull(reference, probes.places + rigid + bend)
            gathered = np.array([np.bincount(nodes, along, size) for along in slopes.T], np.float32)
            by_mode = [_through([m.T for m in part], gathered.reshape(3, *self._shape)).ravel() for part in self._parts]
            slope = worth * np.concatenate([_rigid_slope(arms, slopes), *by_mode])
            slope[6:] -= terms[6:]
            return worth * value - 0.5 * float(terms[6:] @ terms[6:]), slope * scale

        scaled, value = climb(score, start / scale, steps, 3.0)
        return scaled * scale, value

    def _bend(self, terms: Array) -> Array:
        parts = np.split(terms.astype(np.float32), self._ends)[1:-1]
        return np.asarray(
            sum(
                _through(modes, part.reshape(3, *[axis.shape[1] for axis in modes]))
                for modes, part in zip(self._parts, parts, strict=True)
            )
        )


def _modes(count: int, length: float) -> Array:
    """Columns whose outer products sum to a Gaussian covariance."""
    places = np.arange(count)
    powers, modes = np.linalg.eigh(np.exp(-0.5 * ((places[:, None] - places) / length) ** 2))
    kept = powers > 2e-3 * powers.max()
    return np.asarray(modes[:, kept] * np.sqrt(powers[kept]), np.float32)


def _through(matrices: Sequence[Array], values: Array) -> Array:
    """Apply a matrix along each of the last three axes."""
    values = matrices[1] @ (values @ matrices[2].T)
    return np.asarray(matrices[0] @ values.reshape(3, values.shape[1], -1)).reshape(3, -1, *values.shape[2:])


def _rigid_slope(arms: Array, slopes: Array) -> Array:
    moments = arms.T @ slopes
    torque = (moments - moments.T)[[1, 2, 0], [2, 0, 1]]
    return np.concatenate([torque / _LEVER_MM, np.ones(len(slopes)) @ slopes])


@kernel
def _pull(start: int, stop: int, cues: Array, reference: Array, places: Array, out: Array) -> None:
    """Each probe's product with the trilinear reference, and its three slopes; 0 out of view."""
    depth, height, width, channels = reference.shape
    v = np.zeros(8, np.float32)
    for i in range(start, stop):
        z, y, x = places[i, 0], places[i, 1], places[i, 2]
        if not (0 <= z < depth - 1 and 0 <= y < height - 1 and 0 <= x < width - 1):
            continue
        k, j, n = int(z), int(y), int(x)
        own = cues[i]
        for corner in range(8):
            other, total = reference[k + (corner >> 2), j + (corner >> 1 & 1), n + (corner & 1)], np.float32(0)
            for c in range(channels):
                total += own[c] * other[c]
            v[corner] = total
        fz, fy, fx = z - k, y - j, x - n
        d00, d01, d10, d11 = v[1] - v[0], v[3] - v[2], v[5] - v[4], v[7] - v[6]
        v00, v01, v10, v11 = v[0] + fx * d00, v[2] + fx * d01, v[4] + fx * d10, v[6] + fx * d11
        low, high = v00 + fy * (v01 - v00), v10 + fy * (v11 - v10)
        out[i, 0], out[i, 1] = low + fz * (high - low), high - low
        out[i, 2] = (1 - fz) * (v01 - v00) + fz * (v11 - v10)
        out[i, 3] = (1 - fz) * (d00 + fy * (d01 - d00)) + fz * (d10 + fy * (d11 - d10))
