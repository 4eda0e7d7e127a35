"""Fit the law of the default method's error radius, and judge it on each head that a fit has left out.

    auto_radius.py HEAD [HEAD ...] --one-image CASES [CASES ...]

Each HEAD is a folder of cases made from pairs of real scans of one person. CASES holds cases made from one image.
"""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.optimize import linprog

sys.path.insert(0, str(Path(__file__).parents[1]))

import brainshift
from brainshift.methods.auto.radius import predictors
from brainshift.methods.auto.volume import method
from brainshift.numerics.sampling import sample
from support.cases import case_folders, read_case
from support.sample import errors_mm

# Real pairs differ from head to head by more than any predictor tells. To hold 90% in each, hold far more in all.
REAL_QUANTILE, ONE_IMAGE_QUANTILES = 0.995, {2: 0.975, 3: 0.94}
POINTS_PER_CASE = 300


class Observed(NamedTuple):
    head: Path | None
    ndim: int
    table: np.ndarray
    errors: np.ndarray
    zones: np.ndarray


def observed(folder, head):
    fixed, moving, truth, _ = read_case(folder)
    with mock.patch.object(method, "error_radius", wraps=method.error_radius) as spy:
        result = brainshift.register(fixed, moving)
    pair, found, _ = spy.call_args.args
    figures = found.fit.shift.with_array(np.moveaxis(predictors(pair, found), 0, -1))
    table = sample(figures, truth.fixed_lps, outside=None)
    return Observed(head, fixed.ndim, table, errors_mm(result, truth), np.array(truth.zones))


def fitted(cases):
    """Quantile regression of the error's logarithm."""
    random = np.random.default_rng(0)
    chosen = [random.permutation(len(case.errors))[:POINTS_PER_CASE] for case in cases]
    table = np.vstack([case.table[some] for case, some in zip(cases, chosen, strict=True)]).astype(float)
    errors = np.log(np.concatenate([case.errors[some] for case, some in zip(cases, chosen, strict=True)]) + 1e-3)
    by_case = [REAL_QUANTILE if case.head else ONE_IMAGE_QUANTILES[case.ndim] for case in cases]
    quantiles = np.repeat(by_case, [*map(len, chosen)])
    # The dual of the pinball loss: each point's multiplier lies between its quantile less 1 and its quantile.
    dual = linprog(-errors, A_eq=table.T, b_eq=np.zeros(table.shape[1]), bounds=np.c_[quantiles - 1, quantiles])
    return -dual.eqlin.marginals


def judged(cases, law):
    """By zone, the range over the cases of the share covered and of the median radius."""
    cells = []
    for zone in ("near", "brain"):
        radii = [(np.exp(it.table[it.zones == zone] @ law), it.errors[it.zones == zone]) for it in cases]
        figures = np.array([(np.mean(errors <= mm), np.median(mm)) for mm, errors in radii if len(mm)]).reshape(-1, 2)
        ranges = np.percentile(figures, [0, 100], axis=0).T.ravel() if len(figures) else None
        cells.append("- | -" if ranges is None else "{:.1%} to {:.1%} | {:.1f} to {:.1f}".format(*ranges))
    return " | ".join(cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("heads", type=Path, nargs="+")
    parser.add_argument("--one-image", type=Path, nargs="+", required=True)
    options = parser.parse_args()
    cases = [observed(folder, head) for head in options.heads for folder in case_folders(head)]
    cases += [observed(folder, None) for folder in case_folders(*options.one_image)]
    volumes, slices = ([case for case in cases if case.ndim == ndim] for ndim in (3, 2))
    print("| Left out | Cases | Covered near | Radius near | Covered, brain | Radius, brain |\n" + "|---" * 6 + "|")
    for head in options.heads:
        own = [case for case in volumes if case.head == head]
        print(f"| {head.name} | {len(own)} | {judged(own, fitted([it for it in volumes if it.head != head]))} |")
    for ndim, group in ((3, volumes), (2, slices)):
        law, of_one = fitted(group), [case for case in group if not case.head]
        print(f"{ndim}D: {law.round(2).tolist()}; on its {len(of_one)} cases from one image: {judged(of_one, law)}")
