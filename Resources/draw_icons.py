"""Draw the extension's and the modules' icons: `python Resources/draw_icons.py`."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from brainshift.core.colours import scale_colours

ROOT = Path(__file__).resolve().parents[1]
MODULES = ROOT / "BrainShiftRegistration"
_SIZE = 512


def icon(letter: str) -> Image.Image:
    """A brain from above that sinks where the arrow presses, with a module's initial in the corner."""
    y, x = np.mgrid[-1 : 1 : _SIZE * 1j, -1 : 1 : _SIZE * 1j]
    nearness = np.exp(-((x - 0.5) ** 2 + (y + 0.55) ** 2) / 0.45)
    inside = np.hypot((x + 0.16 * nearness) / 0.82, (y - 0.16 * nearness) / 0.97) < 1
    inside &= np.abs(x + 0.22 * nearness) > 0.025
    picture = Image.fromarray((255 * np.dstack([scale_colours(0.15 + 0.85 * nearness), inside])).astype(np.uint8))
    pen = ImageDraw.Draw(picture)
    arrow = [(470, 20), (506, 56), (400, 162), (436, 198), (300, 226), (328, 90), (364, 126)]
    pen.polygon(arrow, fill="white", outline=(30, 30, 60), width=12)
    if letter:
        pen.ellipse((0, 236, 276, 511), fill="white", outline=(30, 30, 60), width=12)
        font = ImageFont.load_default(200)
        pen.text((138, 374), letter, fill=(30, 30, 60), font=font, anchor="mm", stroke_width=5)
    return picture.resize((128, 128), Image.Resampling.LANCZOS)


if __name__ == "__main__":
    icon("").save(ROOT / "Resources" / "BrainShiftRegistration.png", optimize=True)
    for module in MODULES.glob("*.py"):
        initial = "" if module.stem == "BrainShiftRegistration" else module.stem.removeprefix("BrainShift")[0]
        icon(initial).save(MODULES / "Resources" / "Icons" / f"{module.stem}.png", optimize=True)
