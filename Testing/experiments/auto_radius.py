"""Fit the law of the default method's error radius, judge it on each head left out, and write it into the product.

A case belongs to the head that its folder's name starts with, up to the first hyphen.
"""

import argparse
import json
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

sys.path.insert(0, str(Path(__file__).parents[1]))

import brainshift
from brainshift.methods.auto.radius import LAWS, predictors, radius_by
from brainshift.methods.auto.volume import method
from brainshift.numerics.sampling import sample
from support.cases import case_folders, read_case
from support.sample import errors_mm

# The next head may miss several times as often as these do, and still have 90% covered.
MISSED = 0.015
# Cases that are made from one image differ far less from head to head.
MISSED_IF_EXACT = 0.1
# By dimension. Scans can be more alike than any here, but the nodes and the voxels still limit the shift.
LEAST_MM = {2: 0.2, 3: 0.32}
# What a zone pays for missing more, what a large factor pays, and how softly a miss is counted.
PENALTY, RIDGE, SOFTNESS = 400.0, 0.015, 0.1


class Zone(NamedTuple):
    head: str
    case: str
    name: str
    ndim: int
    values: dict[str, np.ndarray]
    errors: np.ndarray
    is_exact: bool = False


def zones_of(folder: Path, exact_heads: list[str]) -> list[Zone]:
    fixed, moving, truth, _ = read_case(folder)
    with mock.patch.object(method, "error_radius", wraps=method.error_radius) as spy:
        result = brainshift.register(fixed, moving)
    pair, found, _ = spy.call_args.args
    maps, errors = predictors(pair, found), errors_mm(result, truth)
    values = {key: sample(found.fit.shift.with_array(it), truth.fixed_lps, outside=None) for key, it in maps.items()}
    parts = {name: np.array(truth.zones) == name for name in dict.fromkeys(truth.zones)}
    head = folder.name.split("-")[0]
    return [
        Zone(
            head,
            folder.name,
            name,
            fixed.ndim,
            {k: v[part] for k, v in values.items()},
            errors[part],
            head in exact_heads and fixed.ndim == 3,
        )
        for name, part in parts.items()
    ]


def fitted(zones: list[Zone]) -> dict[str, float]:
    """The smallest radii, by their logarithms, with which every zone of every case misses about `MISSED` at most."""
    names = list(zones[0].values)
    table = np.vstack([np.column_stack([*zone.values.values()]) for zone in zones]).astype(float)
    errors = np.log(np.concatenate([zone.errors for zone in zones]) + 1e-3)
    counts = np.array([len(zone.errors) for zone in zones])
    owner, middle = np.repeat(np.arange(len(zones)), counts), table.mean(axis=0)
    # Each head counts alike, however many cases it has.
    heads = Counter(zone.head for zone in zones)
    shares = np.array([1 / (heads[zone.head] * len(heads)) for zone in zones])
    allowed = np.array([MISSED_IF_EXACT if zone.is_exact else MISSED for zone in zones])
    table = np.column_stack([table - middle, np.ones(len(table))])

    def cost(guess: np.ndarray) -> tuple[float, np.ndarray]:
        logs, factors = table @ guess, guess[:-1]
        missed = expit((errors - logs) / SOFTNESS)
        excess = np.maximum(np.bincount(owner, missed) / counts - allowed, 0)
        slopes = (1 - 2 * PENALTY * excess[owner] * missed * (1 - missed) / SOFTNESS) * (shares / counts)[owner]
        value = shares @ (np.bincount(owner, logs) / counts + PENALTY * excess**2) + RIDGE * factors @ factors
        return value, slopes @ table + np.append(2 * RIDGE * factors, 0)

    # No sign of trouble may make the radius smaller.
    bounds = [(0, None)] * len(names) + [(None, None)]
    *factors, level = minimize(cost, np.r_[np.zeros(len(names)), 1.5], jac=True, bounds=bounds, method="L-BFGS-B").x
    law = dict(zip(names, factors, strict=True)) | {"constant": level - middle @ factors}
    return {name: round(float(value), 3) for name, value in law.items()} | {"least_mm": LEAST_MM[zones[0].ndim]}


def judged(zones: list[Zone], law: dict[str, float]) -> str:
    """By zone, the range over the cases of the share covered and of the median radius."""
    cells = []
    for name in ("near", "brain"):
        radii = [(radius_by(law, zone.values), zone.errors) for zone in zones if zone.name == name]
        covered, medians = np.array([(np.mean(errors <= mm), np.median(mm)) for mm, errors in radii]).T
        cells.append(f"{covered.min():.0%} to {covered.max():.0%} | {medians.min():.1f} to {medians.max():.1f}")
    return " | ".join(cells)


def calibrate(everything: list[Zone]) -> None:
    print("| Left out | Cases | Covered near | Radius near | Covered, brain | Radius, brain |\n" + "|---" * 6 + "|")
    laws = {}
    for ndim in (3, 2):
        zones = [zone for zone in everything if zone.ndim == ndim]
        for head in dict.fromkeys(zone.head for zone in zones):
            own, others = ([zone for zone in zones if (zone.head == head) == wanted] for wanted in (True, False))
            print(f"| {head}, {ndim}D | {len({zone.case for zone in own})} | {judged(own, fitted(others))} |")
        laws[f"{ndim}D"] = fitted(zones)
    LAWS.write_text(json.dumps(laws, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path, nargs="+", help="folders of cases, with volumes and slices among them")
    parser.add_argument(
        "--one-image", nargs="*", default=[], metavar="HEAD", help="whose volumes are made from one scan"
    )
    options = parser.parse_args()
    calibrate([zone for folder in case_folders(*options.cases) for zone in zones_of(folder, options.one_image)])
