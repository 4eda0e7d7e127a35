"""The rigid step: where in the earlier scan the sweep lies, and how far that place leads every other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.image import moved
from brainshift.core.transform import Affine
from brainshift.methods.auto.sweep import cues
from brainshift.methods.auto.sweep.cues import View
from brainshift.methods.auto.sweep.fit import Probes, fit_rigidly, on_indices
from brainshift.methods.auto.sweep.search import Blocks
from brainshift.numerics.kernels import concurrently
from brainshift.numerics.sampling import sample

# By chance, lines and likeness agree more widely than edges do; these weights make the three count alike.
_LINES, _LIKENESS = 0.65, 0.35
_CANDIDATES, _PROBES, _STEPS = 8, 6000, 12
# A place at the full reach loses this share of its score, which is about the lead that chance gives.
_DISCOUNT = 0.2
_ELSEWHERE_MM = 10.0
# Most sweeps of other people lead by less. On no better evidence, a sweep is not carried far from the start.
_BY_CHANCE = 1.1


@dataclass(frozen=True, eq=False)
class Placing:
    """`pose` maps the fan's indices. `lead` is its score over that of the best place elsewhere, `rival_mm` away."""

    pose: Affine
    score: float
    lead: float
    rival_mm: float
    bright_sulci: bool


def place(sweep: View, reference: View, first: Array, reach_mm: float, only_bright: bool) -> Placing:
    """`first` is the index of the reference's first voxel. Sulci are tried as dark and as bright."""
    signs = (True,) if only_bright else (False, True)
    jobs = [partial(cue, view) for view in (reference, sweep) for cue in (cues.likeness, cues.edges)]
    jobs += [partial(cues.lines, sweep, True), *(partial(cues.lines, reference, bright) for bright in signs)]
    made: list[Any] = concurrently(*jobs)
    likeness, edges, own_likeness, own_edges, own_lines, *lines = made
    likeness = moved(likeness, Affine(np.eye(3), first))
    own_likeness, own_lines = own_likeness.with_array(_LIKENESS * own_likeness.array), _LINES * own_lines
    blocks = Blocks.within(sweep.used, reach_mm)
    unsigned = blocks.tables(on_indices(own_edges), on_indices(edges, first)) + blocks.tables(own_likeness, likeness)
    probes = Probes.of(np.concatenate([own_edges, own_lines], axis=-1), sweep.used, _PROBES)
    by_likeness = replace(probes, cues=sample(own_likeness, probes.places)), likeness
    found: list[tuple[Affine, float, bool]] = []
    for bright, sulci in zip(signs, lines, strict=True):
        starts = blocks.peaks(unsigned + blocks.tables(on_indices(own_lines), on_indices(sulci, first)), _CANDIDATES)
        starts.append(Affine.identity(3))
        pairs = [(probes, on_indices(np.concatenate([edges, sulci], -1), first)), by_likeness]
        found += [(*fit, bright) for fit in concurrently(*(partial(fit_rigidly, pairs, s, _STEPS) for s in starts))]
    return _likeliest(found, probes.places[::20], reach_mm)


def _likeliest(found: list[tuple[Affine, float, bool]], places: Array, reach_mm: float) -> Placing:
    """Of places that fit about as well, the one nearest the start. The lead takes no account of the start."""

    def apart_mm(pose: Affine, others: Array) -> float:
        return float(np.linalg.norm(pose(places) - others, axis=1).mean())

    def best_of(fits: list[tuple[Affine, float, bool]]) -> Placing:
        pose, score, bright = max(fits, key=lambda fit: fit[1] * (1 - _DISCOUNT * apart_mm(fit[0], places) / reach_mm))
        others = [(value, apart_mm(other, pose(places))) for other, value, _ in found]
        rival, rival_mm = max((pair for pair in others if pair[1] > _ELSEWHERE_MM), default=(score, 0.0))
        return Placing(pose, score, score / rival if rival > 0 else 1.0, rival_mm, bright)

    best, near = best_of(found), [fit for fit in found if apart_mm(fit[0], places) <= _ELSEWHERE_MM]
    return best_of(near) if near and best.lead < _BY_CHANCE else best
