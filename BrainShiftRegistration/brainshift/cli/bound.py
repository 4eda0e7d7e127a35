"""`brainshift bound`."""

from __future__ import annotations

import argparse
from pathlib import Path

from brainshift.cli import options as shared
from brainshift.cli.terminal import print_figures, print_outcome, shown_progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder of any method")
    shared.add_output(parser, "a copy of the result, with the bound as its uncertainty")
    shared.add_parameters(parser, "lipschitz")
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
