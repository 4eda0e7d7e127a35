"""Write Docs/parameters.md from the methods' parameter classes."""

from pathlib import Path

from brainshift.core.parameters import Description, Value
from brainshift.methods import METHOD_NAMES, find_method

PAGE = Path(__file__).resolve().parents[1] / "Docs" / "parameters.md"
_HEAD = """# Parameters

Change one with `--set NAME=VALUE`, with `--settings FILE`, or in the method's Slicer module. `--preset paper` starts
from the published values, and keeps the default where that column is empty. `brainshift methods NAME` prints the same.
`Resources/list_parameters.py` writes this page.
"""


def _shown(value: Value | None) -> str:
    return "" if value in (None, "") else f"`{str(value).lower() if isinstance(value, bool) else value}`"


def _row(item: Description) -> str:
    cells = _shown(item.name), _shown(item.default), _shown(item.paper), item.allowed, item.help.replace("|", "\\|")
    return f"| {' | '.join(cells)} |\n"


def page() -> str:
    parts = [_HEAD]
    for method in map(find_method, METHOD_NAMES):
        rows = "".join(map(_row, method.parameters.describe()))
        head = "| Name | Default | Paper | Allowed | Meaning |\n|---|---|---|---|---|\n"
        parts.append(f"## `{method.name}`: {method.title}\n\n{head}{rows}")
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
