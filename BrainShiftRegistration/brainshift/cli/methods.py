"""`brainshift methods`."""

from __future__ import annotations

import argparse
import textwrap

from brainshift.methods import METHOD_NAMES, find_method


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("method", nargs="?", metavar="METHOD", help="list this method's parameters")


def run(options: argparse.Namespace) -> int:
    for name in [options.method] if options.method else METHOD_NAMES:
        method = find_method(name)
        print(f"{name}: {method.title}\n{_indented(method.summary)}")
    if options.method:
        for item in method.parameters.describe():
            published = "" if item.paper is None else f"; paper: {item.paper}"
            print(f"\n{item.name}={item.default} ({item.allowed}{published})\n{_indented(item.help)}")
    return 0


def _indented(text: str) -> str:
    return textwrap.fill(text, 100, initial_indent="    ", subsequent_indent="    ")
