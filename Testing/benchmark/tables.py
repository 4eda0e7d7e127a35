"""The tables of Docs/benchmark.md and the README, from what measure.py kept: tables.py FIGURES.json"""

import json
import sys
from pathlib import Path

PEERS = ("greedy", "elastix", "ants")
TITLES = {"none": "unregistered", "ants": "ANTs"}


def by_zone(figures, suffix, form):
    values = [figures[key] for zone in ("near", "brain", "landmarks") if (key := f"{zone}_{suffix}") in figures]
    return " / ".join(format(value, form) for value in values) or "-"


def error(figures):
    return by_zone(figures, "mean", ".2f")


def seconds(figures):
    return f"{figures['seconds']:.{1 if figures['seconds'] < 9.95 else 0}f} s"


def radius(figures):
    return f"{by_zone(figures, 'covered', '.1%')}; {by_zone(figures, 'radius', '.2f')}"


def table(title, heads, rows):
    lines = [[TITLES.get(cell, cell) for cell in line] for line in [heads, ["---"] * len(heads), *rows]]
    print(f"## {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines))


def by_tool(title, cases, cell, tools):
    rows = [[tool, *(cell(case[tool]) if tool in case else "-" for case in cases.values())] for tool in tools]
    table(title, ["", *cases], [row for row in rows if set(row[1:]) != {"-"}])


def headline(name, case):
    """Any cell in which a peer has the smaller error or the shorter time is marked as lost."""
    own, peers = case["auto"], [case[peer] for peer in PEERS if peer in case]
    lost = [key for key in own if key.endswith("_mean") and any(peer[key] < own[key] for peer in peers)]
    slower = any(peer["seconds"] < own["seconds"] for peer in peers)
    cell = f"**{error(own)}**{' (lost)' * bool(lost)}, {seconds(own)}{' (lost)' * slower}"
    return [name, error(case["none"]), cell, *(f"{error(peer)}, {seconds(peer)}" for peer in peers)]


def main(path):
    cases = json.loads(Path(path).read_text())
    tools = list(dict.fromkeys(tool for case in cases.values() for tool in case))
    own = [tool for tool in tools if tool not in (*PEERS, "none")]
    if {"auto", "none"} <= set(tools):
        heads = ["Case", "none", "auto", *(peer for peer in PEERS if peer in tools)]
        table("Headline", heads, [headline(*item) for item in cases.items()])
    by_tool("Error", cases, error, tools)
    by_tool(
        "Time and memory", cases, lambda f: f"{seconds(f)}, {f['memory_gb']:.1f} GB", [t for t in tools if t != "none"]
    )
    by_tool(
        "Verdict; folded voxels; round trip",
        cases,
        lambda f: "{verdict}; {folded_voxels:.0f}; {round_trip:.3f}".format(**f),
        own,
    )
    by_tool("Cavity Dice", cases, lambda f: f"{f['cavity_dice']:.2f}" if "cavity_dice" in f else "-", own)
    by_tool("Radius: known", cases, lambda f: by_zone(f, "known", ".0%"), own)
    by_tool("Radius: covered; median", cases, lambda f: radius(f).replace("-; -", "-"), own)


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
