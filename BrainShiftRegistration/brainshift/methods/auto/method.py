"""`auto` is two methods: one for MRI and CT, and one for ultrasound."""

from __future__ import annotations

from brainshift.core.guidance import NO_GUIDANCE, Guidance
from brainshift.core.image import Image
from brainshift.core.progress import Progress
from brainshift.core.result import Result
from brainshift.methods.auto.parameters import AutoParameters
from brainshift.methods.auto.sweep.method import register_sweep
from brainshift.methods.auto.volume.method import register_volume


def register(
    fixed: Image, moving: Image, parameters: AutoParameters, progress: Progress, guidance: Guidance = NO_GUIDANCE
) -> Result:
    chosen = register_sweep if guidance.fixed_kind == "ultrasound" else register_volume
    return chosen(fixed, moving, parameters, progress, guidance)
