"""Apply a result's exported fields in ANTs, which needs antspyx (the `peers` extra) and nothing of ours.

brainshift export RESULT -o EXPORT --format fields
python Testing/experiments/fields_in_ants.py RESULT EXPORT
"""

import sys
from pathlib import Path

import ants
import numpy as np


def main(result, export):
    fixed, moving, warped, brain = (
        ants.image_read(str(result / f"{name}.nrrd")) for name in ("fixed", "moving", "warped", "brain")
    )
    inside = brain.numpy() > 0
    scale = np.percentile(warped.numpy()[inside], 99)
    for name in ("{}_ants.nii.gz", "{}.h5"):
        there, back = (str(export / name.format(way)) for way in ("field", "inverse"))
        theirs = ants.apply_transforms(fixed, moving, [there])
        error = np.abs(theirs.numpy() - warped.numpy())[inside].max() / scale
        # ANTs pulls the brain to the moving scan by the inverse, and back by the field.
        away = ants.apply_transforms(moving, brain, [back], interpolator="nearestNeighbor")
        again = ants.apply_transforms(fixed, away, [there], interpolator="nearestNeighbor").numpy() > 0
        dice = 2 * (again & inside).sum() / (again.sum() + inside.sum())
        print(f"{name.format('field')}: off by at most {100 * error:.4f}% of white; round trip Dice {dice:.4f}")
        assert error < 1e-3 and dice > 0.98


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
