"""Section 3.2: local mutual information of blocks, LMI = MI / min(H(a), H(b))."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.numerics.kernels import in_parallel, kernel

BINS = 8
# The bins span this many standard deviations on either side of a block's mean.
SPAN = 2.0
# A block that is flatter than this, in units of bright tissue, is not stretched any further.
LEAST_SPREAD = 0.01


def local_mi(
    template: Array, target: Array, template_at: Array, target_at: Array, weights: Array, block: Array, moves: Array
) -> Array:
    """LMI of each block of `template` with the block of `target` after each move, shape (blocks, moves).

    Places are indices into the flattened arrays, which must be padded to hold them all. `block` lists a block's voxels
    about its centre, and `weights`, of shape (blocks, voxels), what each adds to the joint histogram.
    """
    scores = np.zeros((len(template_at), len(moves)), np.float32)
    places = (np.ascontiguousarray(part, np.int64) for part in (template_at, target_at, block, moves))
    arrays = template.reshape(-1), target.reshape(-1), np.ascontiguousarray(weights, np.float32)
    in_parallel(_score_blocks, len(scores), *arrays, *places, scores, parts=4 if scores.size > 2000 else 1)
    return scores


@kernel
def _bin_scale(values: Array, at: int, offsets: Array, weights: Array, count: int) -> tuple[np.float32, np.float32]:
    """Gain and offset that take a block's values to the range 0 to 1."""
    total = mean = square = 0.0
    low, high = np.inf, -np.inf
    for i in range(count):
        value = values[at + offsets[i]]
        total, mean, square = total + weights[i], mean + weights[i] * value, square + weights[i] * value * value
        low, high = min(low, value), max(high, value)
    mean /= total
    reach = SPAN * np.sqrt(max(square / total - mean * mean, 0.0))
    low, high = max(low, mean - reach) - LEAST_SPREAD, min(high, mean + reach) + LEAST_SPREAD
    return np.float32(1 / (high - low)), np.float32(-low / (high - low))


@kernel
def _score_blocks(
    start: int,
    stop: int,
    template: Array,
    target: Array,
    all_weights: Array,
    template_at: Array,
    target_at: Array,
    block: Array,
    moves: Array,
    scores: Array,
) -> None:
    offsets, weights = np.empty(len(block), np.int64), np.empty(len(block), np.float32)
    rows, levels = np.empty(len(block), np.uint32), np.empty(len(block), np.float32)
    joint, index = np.empty(BINS * BINS, np.float32), np.uint64
    top = np.float32(BINS - 1.001)
    for n in range(start, stop):
        count = 0
        for i in range(len(block)):
            if all_weights[n, i] > 0:
                offsets[count], weights[count] = block[i], all_weights[n, i]
                count += 1
        if count == 0:
            continue
        gain, offset = _bin_scale(template, template_at[n], offsets, weights, count)
        for i in range(count):
            level = (template[template_at[n] + offsets[i]] * gain + offset) * BINS
            rows[i] = BINS * int(min(max(level, 0.0), BINS - 0.5))
        gain, offset = _bin_scale(target, target_at[n], offsets, weights, count)
        for m in range(len(moves)):
            at = target_at[n] + moves[m]
            for i in range(count):
                levels[i] = min(max((target[index(at + offsets[i])] * gain + offset) * top, np.float32(0)), top)
            for i in range(BINS * BINS):
                joint[i] = 0
            # A target value is shared between two bins, which makes the score smooth enough to interpolate.
            for i in range(count):
                low = np.int32(levels[i])
                upper, cell = weights[i] * (levels[i] - np.float32(low)), index(rows[i]) + index(low)
                joint[cell] += weights[i] - upper
                joint[cell + index(1)] += upper
            scores[n, m] = _normalised_information(joint)


@kernel
def _normalised_information(joint: Array) -> float:
    tiny = np.float32(1e-12)
    total = both = first = second = np.float32(0)
    for i in range(BINS):
        row = column = np.float32(0)
        for j in range(BINS):
            cell = joint[i * BINS + j]
            row, column = row + cell, column + joint[j * BINS + i]
            if cell > 0:
                both += cell * np.log(cell)
        total, first, second = total + row, first + row * np.log(row + tiny), second + column * np.log(column + tiny)
    whole = total * np.log(total)
    # Each entropy is (whole − its sum) / total. The floor stops a nearly flat block from scoring by a few voxels.
    return (whole + both - first - second) / max(whole - max(first, second), np.float32(0.5) * (whole - first), tiny)
