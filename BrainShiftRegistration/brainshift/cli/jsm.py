"""`brainshift jsm`."""

from __future__ import annotations

import argparse

from brainshift.cli import options as shared
from brainshift.cli.terminal import print_figures, shown_progress
from brainshift.core.about import DISCLAIMER
from brainshift.methods.jkc.parameters import JkcParameters


def add_arguments(parser: argparse.ArgumentParser) -> None:
    defaults = JkcParameters()
    parser.add_argument("--fixed", required=True, metavar="SCAN", help="the scan whose grid the map takes")
    shared.add_series(parser, "--fixed-series")
    parser.add_argument("--moving", required=True, metavar="SCAN", help="a scan that is aligned with it already")
    shared.add_series(parser, "--moving-series")
    shared.add_output(parser, "the map", "FILE.nrrd")
    parser.add_argument(
        "--radius",
        type=float,
        default=defaults.saliency_radius_mm,
        metavar="MM",
        help="of the region that gives a structure its direction (default: %(default)s)",
    )
    parser.add_argument(
        "--threshold",
        type=float,
        default=defaults.saliency_threshold,
        metavar="SHARE",
        help="of the highest saliency, below which tissue is flat (default: %(default)s)",
    )
    shared.add_patient_override(parser)
    shared.add_running(parser)


def run(options: argparse.Namespace) -> int:
    from brainshift.workflow.saliency import joint_saliency

    fixed = shared.chosen_series(options.fixed, options.fixed_series, "fixed scan")
    moving = shared.chosen_series(options.moving, options.moving_series, "moving scan")
    with shown_progress(options.progress) as progress:
        jsm = joint_saliency(
            fixed,
            moving,
            radius_mm=options.radius,
            threshold=options.threshold,
            allow_different_patients=options.allow_different_patients,
            threads=options.threads,
            output=options.output,
            overwrite=options.overwrite,
            progress=progress,
        )
    informed = jsm.array[jsm.array > 0]
    mean = float(informed.mean()) if informed.size else float("nan")
    print_figures({"with_information_percent": 100 * informed.size / jsm.grid.size, "mean_jsm_there": mean})
    print(f"Map: {options.output}. 0 means no information, not mismatch.\n{DISCLAIMER}")
    return 0
