"""PNG, JPEG, TIFF and other pictures. Columns run to the patient's left and rows to the back, as in Slicer."""

from __future__ import annotations

import dataclasses
import re
import warnings
from pathlib import Path
from typing import Literal

import numpy as np
from PIL import Image as Pillow
from PIL import ImageOps, ImageSequence, UnidentifiedImageError

from brainshift.core.errors import InputError
from brainshift.core.grid import Array, Grid
from brainshift.io.formats.stored import LONGEST_AXIS, Stored, check_size, cut_short, note_no_orientation
from brainshift.io.notes import note

_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "JPEG2000", "PPM")
_ORIENTATION, _DESCRIPTION, _BITS = 274, 270, 258
# What programs write as the size for a screen or a printer, which says nothing of the head.
_USUAL_DPI = (72, 75, 96, 100, 120, 144, 150, 180, 192, 200, 240, 300, 350, 400, 600, 1200)
_HEAD_VIEW_MM = (100, 500)


def read_picture(path: Path, name: str, start: bytes) -> Stored:
    if start.startswith((b"II", b"MM")):
        _check_pages(path, name, start)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="PIL")
        try:
            with Pillow.open(path, formats=_FORMATS) as picture:
                return _read(picture, path, name, start)
        except Pillow.DecompressionBombError as error:
            limit = 2 * (Pillow.MAX_IMAGE_PIXELS or 0)
            raise InputError(f"{name} is too large: the limit for a picture is {limit:,} pixels.") from error
        except UnidentifiedImageError:
            if not start.startswith((b"II", b"MM")):
                raise
    stored = _deep(path, name, "TIFFImageIO")  # Pillow knows no 64-bit samples.
    if stored.grid.ndim == 3:
        note_no_orientation(name, stored.grid.shape, "its pages were taken as axial slices, from below")
    return dataclasses.replace(stored, grid=Grid.regular(stored.grid.shape, _spacing(None, stored.grid.shape, name)))


def _check_pages(path: Path, name: str, start: bytes) -> None:
    """Pillow and ITK both take a TIFF that is cut short for one of fewer pages, so its chain of pages is walked."""
    order: Literal["little", "big"] = "little" if start.startswith(b"II") else "big"
    count_bytes, entry_bytes, link_bytes = (8, 20, 8) if b"+" in start[2:4] else (2, 12, 4)
    size, place = path.stat().st_size, link_bytes
    with path.open("rb") as stream:
        for _ in range(LONGEST_AXIS + 1):
            if place + link_bytes > size:
                raise cut_short(name)
            stream.seek(place)
            if not (page := int.from_bytes(stream.read(link_bytes), order)):
                return
            stream.seek(min(page, size))
            place = page + count_bytes + entry_bytes * int.from_bytes(stream.read(count_bytes), order)
    raise InputError(f"{name} is too large: it has more than {LONGEST_AXIS:,} pages.")


def _read(picture: Pillow.Image, path: Path, name: str, start: bytes) -> Stored:
    tags = getattr(picture, "tag_v2", {})
    pages = getattr(picture, "n_frames", 1) if picture.format == "TIFF" else 1
    check_size([*picture.size, pages, len(picture.getbands())], name)
    described = str(tags.get(_DESCRIPTION, ""))
    if (claimed := re.search(r"^images=(\d+)", described, re.MULTILINE)) and int(claimed[1]) > pages:
        raise cut_short(name)
    bits = start[24] if picture.format == "PNG" else np.max(tags.get(_BITS, 8))
    steps = _stated_steps(picture, start, described)
    if bits > 8 and len(picture.getbands()) > 1:  # Pillow would keep only the high byte.
        values = _deep(path, name, f"{picture.format}ImageIO").array
    else:
        if picture.getexif().get(_ORIENTATION, 1) > 1:
            note(f"{name} was turned as its orientation tag asks, which Slicer does not do.")
        frames = [_pixels(frame) for frame, _ in zip(ImageSequence.Iterator(picture), range(pages), strict=False)]
        frames = [frame for frame in frames if frame.shape == frames[0].shape]  # Less any thumbnail.
        values = np.stack(frames) if len(frames) > 1 else frames[0]
    if values.shape[-1] == 2:
        values = values[..., [0, 0, 0, 1]]
    shape = values.shape[:-1]
    if len(shape) == 3:
        note_no_orientation(name, shape, "its pages were taken as axial slices, from below")
    grid = Grid.regular(shape, _spacing(steps, shape, name, described))
    return Stored(values, grid, colour=values.shape[-1] > 1, lossy=picture.format in ("JPEG", "WEBP"), placed=False)


def _pixels(frame: Pillow.Image) -> Array:
    frame = ImageOps.exif_transpose(frame) or frame
    if frame.mode == "1":
        frame = frame.convert("L")
    elif not frame.mode.startswith(("I", "F")) and frame.mode not in ("L", "RGB", "RGBA"):
        frame = frame.convert("RGBA")
    values = np.array(frame)
    return values.astype(values.dtype.newbyteorder("="), copy=False).reshape(*values.shape[:2], -1)


def _deep(path: Path, name: str, reader_name: str) -> Stored:
    from brainshift.io.formats.itk_files import read_with_itk

    stored = read_with_itk(path, name, reader_name)
    return dataclasses.replace(stored, colour=stored.array.shape[-1] in (3, 4), placed=False)


def _stated_steps(picture: Pillow.Image, start: bytes, described: str) -> tuple[float, float] | None:
    """A pixel's height and width in mm, where the file gives a figure that can be meant as such."""
    # ITK writes the spacing into a PNG's sCAL chunk.
    if picture.format == "PNG" and (scale := re.search(rb"sCAL[\x01\x02]([\d.eE+-]+)\x00", start)):
        length = int.from_bytes(start[scale.start() - 4 : scale.start()], "big")
        return float(start[scale.end() : scale.start() + 4 + length]), float(scale[1])
    density = [float(value) for value in picture.info.get("resolution", picture.info.get("dpi", (0, 0)))]
    if not all(value > 0 for value in density):
        return None
    if re.search(r"^unit=mm$", described, re.MULTILINE):  # ImageJ counts pixels per unit.
        return 1 / density[1], 1 / density[0]
    if "dpi" not in picture.info or any(abs(density[0] / usual - 1) < 0.015 for usual in _USUAL_DPI):
        return None
    steps = 25.4 / density[1], 25.4 / density[0]
    return steps if _HEAD_VIEW_MM[0] <= steps[1] * picture.width <= _HEAD_VIEW_MM[1] else None


def _spacing(steps: tuple[float, float] | None, shape: tuple[int, ...], name: str, described: str = "") -> list[float]:
    apart = re.search(r"^spacing=([\d.]+)$", described, re.MULTILINE)
    spacing = [float(apart[1]) if apart else 1.0, *(steps or (1.0, 1.0))][-len(shape) :]
    sizes = " × ".join(f"{step:.4g}" for step in spacing[::-1])
    if steps is None or (len(shape) == 3 and not apart):
        note(f"{name} gives no pixel size; it was taken as {sizes} mm, so lengths count pixels.")
    elif not np.allclose(spacing, 1):
        note(f"{name} is a picture whose pixel size, {sizes} mm, was taken from its resolution tag.")
    return spacing
