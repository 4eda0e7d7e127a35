"""`brainshift register`."""

from __future__ import annotations

import argparse
from pathlib import Path

from brainshift.cli import options as shared
from brainshift.cli.terminal import print_outcome, shown_progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--fixed", required=True, metavar="SCAN", help="the scan taken during or after surgery")
    shared.add_series(parser, "--fixed-series")
    shared.add_moving(parser)
    shared.add_output(parser, "the result folder")
    shared.add_method(parser)
    parser.add_argument("--fixed-cavity", metavar="MASK", help="the cavity in the fixed scan")
    shared.add_landmarks(parser, "pairs of points that the result must honour")
    parser.add_argument("--prepared", type=Path, metavar="DIR", help="what `brainshift prepare` wrote")
    parser.add_argument("--initial", type=Path, metavar="RESULT", help="start from an earlier result for these scans")
    shared.add_patient_override(parser)
    shared.add_running(parser)


def run(options: argparse.Namespace) -> int:
    from brainshift.workflow.registration import register

    fixed = shared.chosen_series(options.fixed, options.fixed_series, "fixed scan")
    moving = shared.chosen_series(options.moving, options.moving_series, "moving scan")
    with shown_progress(options.progress) as progress:
        result = register(
            fixed,
            moving,
            options.method,
            parameters=shared.changed_parameters(options),
            preset=options.preset,
            moving_brain=options.moving_brain,
            moving_tumour=options.moving_tumour,
            fixed_cavity=options.fixed_cavity,
            landmarks=options.landmarks,
            coordinates=options.coordinates,
            initial=options.initial,
            prepared=options.prepared,
            allow_different_patients=options.allow_different_patients,
            threads=options.threads,
            output=options.output,
            overwrite=options.overwrite,
            progress=progress,
        )
    return print_outcome(result, options.output)
