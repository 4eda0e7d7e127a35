"""Fit the law of the default method's error radius to simulated cases: auto_radius.py CASES [CASES ...]"""

import sys
from pathlib import Path

import numpy as np
from sklearn.linear_model import QuantileRegressor

sys.path.insert(0, str(Path(__file__).parents[1]))

from brainshift.core.guidance import NO_GUIDANCE
from brainshift.core.progress import Progress
from brainshift.core.result import Result
from brainshift.methods.auto.estimation import estimate
from brainshift.methods.auto.pair import make_pair
from brainshift.methods.auto.parameters import AutoParameters
from brainshift.methods.auto.uncertainty import predictors
from brainshift.numerics.brain_mask import find_brain
from brainshift.numerics.rigid import align_rigidly
from brainshift.numerics.sampling import sample
from support.cases import case_folders, read_case
from support.sample import errors_mm

# A little over 95%, since cases scatter about the mean and a radius that is too small does more harm.
QUANTILE = 0.96
POINTS_PER_CASE = 700


def observed(fixed, moving, truth):
    pair = make_pair(fixed, moving, find_brain(moving), align_rigidly(fixed, moving))
    found = estimate(pair, NO_GUIDANCE, AutoParameters(), Progress())
    shift = found.fit.shift
    table = sample(shift.with_array(np.moveaxis(predictors(pair, found), 0, -1)), truth.fixed_lps, outside=None)
    return np.column_stack([table, np.log(errors_mm(Result(pose=pair.pose, shift=shift), truth))])


if __name__ == "__main__":
    rows, random = {2: [], 3: []}, np.random.default_rng(0)
    for folder in case_folders(*sys.argv[1:]):
        fixed, moving, truth, _ = read_case(folder)
        if len(truth.zones) >= POINTS_PER_CASE:  # A few rounded landmarks are too rough to calibrate on.
            rows[fixed.ndim].append(random.permutation(observed(fixed, moving, truth))[:POINTS_PER_CASE])
    for ndim, tables in rows.items():
        table = np.vstack(tables)
        # In a slice the thickness and the depth under the scalp say nothing.
        used = table[:, 1 : -1 if ndim == 3 else -3]
        law = QuantileRegressor(quantile=QUANTILE, alpha=0, solver="highs-ipm").fit(used, table[:, -1])
        print(f"{ndim}D, {len(tables)} cases:", np.round([law.intercept_, *law.coef_], 2).tolist())
