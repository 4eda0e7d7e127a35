"""`auto`, step by step."""

from __future__ import annotations

from brainshift.core.guidance import NO_GUIDANCE, Guidance
from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.core.result import Result
from brainshift.methods.auto.parameters import AutoParameters
from brainshift.numerics.fields import zero_field
from brainshift.numerics.rigid import align_rigidly


def register(
    fixed: Image, moving: Image, parameters: AutoParameters, progress: Progress, guidance: Guidance = NO_GUIDANCE
) -> Result:
    pose = align_rigidly(fixed, moving, progress.step("Head pose", 0.2))
    return Result(pose=pose, shift=zero_field(fixed.grid.with_spacing(4.0)))
