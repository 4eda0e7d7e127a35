"""The fine step: a small, smooth deformation on top of the rigid one.

From place to place, each cue of the sweep is taken to be some multiple of the other scan's, plus noise. That multiple,
the gain, is learnt in turn with the deformation. Charging for the other scan's power, as least squares does, keeps the
sweep from sliding toward wherever that scan has most contrast.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from brainshift.anatomy.fan import mean_within
from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.methods.auto.sweep import cues
from brainshift.methods.auto.sweep.cues import View
from brainshift.methods.auto.sweep.fit import Bending, Probes, on_indices
from brainshift.numerics.kernels import concurrently
from brainshift.numerics.sampling import sample

_PROBES = 24_000
_WINDOW_MM = 7.0
_SCAN_STEPS, _SWEEP_STEPS, _SWEEP_ROUNDS = 14, 22, 2
# A rigid fit to bent tissue may match one end of the fan and miss the other. So the bend starts from these turns too,
# and the best few go on.
_TURNS, _KEPT = np.radians(7.0) * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]), 3
# Against a scan: the size and weight of brightness, and the worth of 1 ml of agreement. It is low enough that the bend
# adds under 0.1 mm of error to simulated pairs that differ rigidly.
_SHADES_MM, _SHADES, _WORTH = 4.0, 0.2, 5
# The weight of lines, and the gain of brightness at which it falls to 0. The one real T1 has 0.25, and
# a FLAIR made from it 0.06.
_LINES, _SHADES_EXPLAIN = 0.5, 0.2
# The lengths of the deformation, each with its usual size, in mm.
_SCAN_SCALES = [(7, 1.0)]
_SWEEP_SCALES = [(18, 3.0), (7, 0.8)]
# Against a sweep: the size of the detail at each level, and its worth.
_SWEEP_LEVELS = ((9.0, 30), (5.0, 60), (2.5, 100))


def bend_to_scan(sweep: View, scan: View, margin: int, stiffness: float, bright_sulci: bool) -> tuple[Image, Array]:
    """The displacement in the fan's indices, and the local agreement. `scan` is posed, with a margin all round.

    Brightness has a gain of either sign, as in LC2: in FLAIR a sulcus is dark and a tumour bright, and a sweep shows
    both as bright. A sulcus in FLAIR is lined with bright cortex, and the two cancel in all but the finest detail. So
    lines count as far as brightness explains nothing.
    """
    sweep = cues.softened(sweep)

    def sulci(view: View) -> Array:
        return cues.lines(view, bright=view is sweep or bright_sulci)

    pair = _Pair.of(sweep, scan, margin, cues.fine_likeness, partial(cues.shades, sigma_mm=_SHADES_MM), sulci)
    bending = Bending(sweep.used.shape, [(length, size / stiffness**0.5) for length, size in _SCAN_SCALES])

    def refitted(gains: Array, starts: list[Array], thinning: int) -> list[tuple[Array, float]]:
        likeness, shades, lines = gains.T
        weights = [1.0, _SHADES * shades, _LINES * max(1 - (float(shades.mean()) / _SHADES_EXPLAIN) ** 2, 0)]
        probes = pair.weighted(weights, [np.maximum(likeness, 0), shades, np.maximum(lines, 0)]).thinned(thinning)
        fits = concurrently(*(partial(bending.fit, probes, pair.other, _WORTH, at, _SCAN_STEPS) for at in starts))
        return sorted(fits, key=lambda fit: -fit[1])

    starts = [bending.turn(vector, pair.probes.places.mean(axis=0)) for vector in _TURNS]
    gains = pair.gains(bending.field(starts[0]))[1]
    # Local gains would favour the start at which they were learnt.
    fits = refitted(np.broadcast_to(gains.mean(axis=0), gains.shape), starts, 4)
    fits = refitted(pair.gains(bending.field(_expected(fits)))[1], [terms for terms, _ in fits[:_KEPT]], 1)
    field = bending.field(_expected(fits))
    return field, pair.gains(field)[0]


def bend_to_sweep(sweep: View, earlier: View, margin: int, stiffness: float) -> tuple[Image, Array]:
    """As `bend_to_scan`. Two sweeps show the same thing, so they bear a freer fit, from coarse detail to fine."""
    bending = Bending(sweep.used.shape, [(length, size / stiffness**0.5) for length, size in _SWEEP_SCALES])
    terms = bending.turn(np.zeros(3), np.zeros(3))
    for sigma_mm, worth in _SWEEP_LEVELS:
        pair = _Pair.of(sweep, earlier, margin, partial(cues.shades, sigma_mm=sigma_mm))
        for _ in range(_SWEEP_ROUNDS):
            # Where the sweeps disagree, tissue has been removed, or has bled.
            gain = np.clip(pair.gains(bending.field(terms))[1][:, 0], 0.3, 1.2)
            terms, _ = bending.fit(pair.weighted([gain], [gain]), pair.other, worth, terms, _SWEEP_STEPS)
    field = bending.field(terms)
    return field, pair.gains(field)[0]


def _expected(fits: list[tuple[Array, float]]) -> Array:
    """The mean of the peaks, by their probability. Between two that fit alike, it risks half the error."""
    terms, values = map(np.array, zip(*fits, strict=True))
    return np.asarray(np.average(terms, axis=0, weights=np.exp(values - values.max())))


@dataclass(frozen=True, eq=False)
class _Pair:
    """The cues of both scans, side by side in `channels`. The other scan's last channels are each cue's power."""

    probes: Probes
    other: Image
    channels: list[slice]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, sweep: View, other: View, margin: int, *kinds: Callable[[View], Array]) -> _Pair:
        made = concurrently(*(partial(cue, view) for cue in kinds for view in (other, sweep)))
        powers = [np.einsum("...i,...i", cue, cue)[..., None] for cue in made[::2]]
        ends = np.cumsum([0, *(cue.shape[-1] for cue in made[::2])])
        return cls(
            Probes.of(np.concatenate(made[1::2], axis=-1), sweep.used, _PROBES),
            on_indices(np.concatenate([*made[::2], *powers], axis=-1), [-margin] * 3),
            list(map(slice, ends, ends[1:])),
            sweep.used.shape,
        )

    def gains(self, field: Image) -> tuple[Array, Array]:
        """The first cue's local agreement on the fan's grid, and each cue's gain at each probe."""
        places, count = self.probes.places, len(self.channels)
        found = sample(self.other, places + sample(field, places))
        products = [np.einsum("ij,ij->i", self.probes.cues[:, part], found[:, part]) for part in self.channels]
        index = tuple(np.clip(np.rint(places), 0, np.array(self.shape) - 1).astype(int).T)
        spread, filled = np.zeros((*self.shape, 2 * count), np.float32), np.zeros(self.shape, bool)
        spread[index], filled[index] = np.column_stack([*products, found[:, -count:]]), True
        means = mean_within(spread, filled, _WINDOW_MM)
        return means[..., 0], means[index][:, :count] / (means[index][:, count:] + 0.05)

    def weighted(self, weights: list[Array | float], gains: list[Array]) -> Probes:
        own = [self.probes.cues[:, part].T * weight for part, weight in zip(self.channels, weights, strict=True)]
        charges = [-0.5 * weight * gain for weight, gain in zip(weights, gains, strict=True)]
        cues = np.ascontiguousarray(np.vstack([*own, *charges]).T, np.float32)
        return Probes(self.probes.places, cues, self.probes.each_ml)
