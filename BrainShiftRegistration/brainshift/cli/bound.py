"""`brainshift bound`."""

from __future__ import annotations

import argparse
from pathlib import Path

from brainshift.cli import options as shared
from brainshift.cli.terminal import print_figures, print_outcome, shown_progress
from brainshift.core.parameters import PRESETS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder of any method")
    shared.add_output(parser, "a copy of the result, with the bound as its uncertainty")
    parser.add_argument("--preset", choices=PRESETS, default="default", help="paper: the published values")
    parser.add_argument(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=VALUE",
        help="change the assumptions; `brainshift methods lipschitz` lists them",
    )
    parser.add_argument("--settings", type=Path, metavar="FILE", help="parameters from a file; --set overrides it")
    shared.add_running(parser)


def run(options: argparse.Namespace) -> int:
    from brainshift.workflow.bounding import bound

    with shown_progress(options.progress) as progress:
        result = bound(
            options.result,
            parameters=shared.changed_parameters(options),
            preset=options.preset,
            threads=options.threads,
            output=options.output,
            overwrite=options.overwrite,
            progress=progress,
        )
    print_figures({name: result.measures[name] for name in ("bound_known_percent", "median_bound_mm")})
    return print_outcome(result, options.output)
