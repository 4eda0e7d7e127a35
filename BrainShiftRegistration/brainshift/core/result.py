"""What a method finds, and the finished registration that is made from it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from brainshift.core.about import VERSION
from brainshift.core.identity import Identity
from brainshift.core.image import Image
from brainshift.core.kinds import Kind
from brainshift.core.outputs import Output, Segmentation
from brainshift.core.parameters import Value
from brainshift.core.transform import Affine

Verdict = Literal["ok", "check", "failed"]
VERDICTS: tuple[Verdict, ...] = ("ok", "check", "failed")


@dataclass(frozen=True)
class Concern:
    """A finding in plain words, and the best verdict that a result can have with it.

    `code` names its kind, and `at_lps` is its place in the fixed scan. Neither counts when findings are compared.
    """

    message: str
    verdict: Verdict = "ok"
    code: str = dataclasses.field(default="other", compare=False, kw_only=True)
    at_lps: tuple[float, ...] | None = dataclasses.field(default=None, compare=False, kw_only=True)


def verdict_of(concerns: Iterable[Concern]) -> Verdict:
    """The worst of theirs."""
    return VERDICTS[max((VERDICTS.index(concern.verdict) for concern in concerns), default=0)]


@dataclass(frozen=True)
class EarlierScan:
    """A scan of the same operation that a result was built on."""

    fixed_checksum: str
    kind: Kind
    verdict: Verdict


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A fixed point x lies at `pose(x + shift(x))` in the moving scan.

    `shift` is the brain shift alone: LPS millimetres in the fixed scan's space, on any grid, linear between its nodes
    and constant past its edge. `uncertainty` is a radius in mm, infinite where nothing is known. `jsm` runs from 0 to
    1, and is exactly 0 where there is no information. A measure's name ends in its unit, as in `cavity_volume_ml`.
    `observed` marks where the fixed scan shows anything, on any grid in its space; None stands for its whole view.
    """

    pose: Affine
    shift: Image
    resection: Segmentation | None = None
    uncertainty: Image | None = None
    uncertainty_meaning: str = ""
    jsm: Image | None = None
    observed: Image | None = None
    outputs: Sequence[Output] = ()
    measures: dict[str, float] = dataclasses.field(default_factory=dict)
    concerns: Sequence[Concern] = ()

    @property
    def warnings(self) -> list[str]:
        return [concern.message for concern in self.concerns]

    @property
    def verdict(self) -> Verdict:
        return verdict_of(self.concerns)


@dataclass(frozen=True, eq=False, kw_only=True)
class Registration(Result):
    """A result with all that its folder holds, on the scans' own grids.

    `field` (fixed to moving) and `inverse` (moving to fixed) are ITK displacement fields, head pose included.
    `brain` marks the brain in the fixed scan: the region that the measures cover, less any cavity.
    `identities` has "fixed" and "moving" for the scans that were DICOM.
    """

    fixed: Image
    moving: Image
    field: Image
    inverse: Image
    warped: Image
    brain: Image
    largest_shift_lps: tuple[float, ...]
    method: str
    parameters: dict[str, Value]
    checksums: dict[str, str]
    timings: dict[str, float]
    version: str = VERSION
    fixed_kind: Kind = "mri"
    moving_kind: Kind = "mri"
    series: tuple[EarlierScan, ...] = ()
    identities: dict[str, Identity] = dataclasses.field(default_factory=dict)
