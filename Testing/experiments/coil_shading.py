"""Every method under a simulated surface coil, as a Markdown table: coil_shading.py CASES NAME [NAME ...]"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import brainshift
from support.cases import read_case
from support.sample import errors_mm
from support.spoiling import coil_over, shaded

METHODS = ("auto", "fem", "rime", "jkc", "multilevel", "lipschitz")


def column(folder):
    fixed, moving, truth, cavity = read_case(folder)
    coiled, zones = shaded(fixed, coil_over(cavity)), np.array(truth.zones)
    for method in METHODS:
        result = brainshift.register(coiled, moving, method=method)
        errors = errors_mm(result, truth)
        yield f"{errors[zones == 'near'].mean():.2f} / {errors[zones == 'brain'].mean():.2f}, {result.verdict}"


if __name__ == "__main__":
    names = sys.argv[2:]
    columns = [list(column(Path(sys.argv[1]) / name)) for name in names]
    print("| Method |", " | ".join(names), "|\n" + "|---" * (len(names) + 1) + "|")
    for method, *cells in zip(METHODS, *columns, strict=True):
        print(f"| `{method}` |", " | ".join(cells), "|")
