"""What is known beside the two scans."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.core.kinds import Kind
from brainshift.core.result import Result


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Pairs of points that show the same anatomy, each of shape (count, ndim). `zones` groups them in figures."""

    fixed_lps: Array
    moving_lps: Array
    zones: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Guidance:
    """Masks are bool, on the grid of the scan that they name; that of the ventricles may be coarser.

    `prepared` is what the method's `prepare` returned. A method gets a CT in the window for soft tissue, and
    `fixed_hounsfield` is the fixed one as it was measured.
    """

    moving_brain: Image | None = None
    moving_ventricles: Image | None = None
    moving_tumour: Image | None = None
    fixed_cavity: Image | None = None
    landmarks: Landmarks | None = None
    initial: Result | None = None
    prepared: Mapping[str, Array] | None = None
    fixed_hounsfield: Image | None = None
    fixed_kind: Kind = "mri"
    moving_kind: Kind = "mri"


NO_GUIDANCE = Guidance()
