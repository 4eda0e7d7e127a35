"""Signs that what was found is not a resection cavity."""

from __future__ import annotations

import numpy as np

from brainshift.core.image import Image
from brainshift.core.result import Concern
from brainshift.methods.rime.confirmation import Confirmed
from brainshift.methods.rime.intensity_prior import INTENSITIES, intensity_index
from brainshift.methods.rime.labelling import smooth_histogram
from brainshift.methods.rime.level import Comparison
from brainshift.numerics.morphology import distance_to
from brainshift.numerics.sampling import resample

_TISSUE_OVERLAP = 0.4
_SHELL_MM = (2.0, 6.0)
_DEEP_MM = 10.0
_OPEN_SHARE = 0.07


def doubts_about(cavity: Image, comparison: Comparison) -> list[Concern]:
    inside, values = resample(cavity, comparison.fixed.grid), comparison.fixed.array
    if not inside.array.any():
        return []
    contents = smooth_histogram(values[inside.array])
    tissue = smooth_histogram(values[(comparison.depth > 0) & ~inside.array])
    box = inside.extent(_SHELL_MM[1])
    distance = distance_to(inside.cropped(box), _SHELL_MM[1]).array
    shell = np.isfinite(distance) & (distance > _SHELL_MM[0])
    fluid = (contents > 5 * tissue)[intensity_index(values[box])] & (comparison.depth[box] > _DEEP_MM)
    messages = []
    if np.minimum(contents, tissue).sum() * INTENSITIES[1] > _TISSUE_OVERLAP:
        messages.append("Much of the cavity found looks like brain; it may be tissue that changed or is misaligned.")
    if (fluid & shell).sum() > _OPEN_SHARE * shell.sum():
        messages.append("The cavity found opens into other fluid deep in the brain; it may be a widened ventricle.")
    if comparison.tumour is not None and not comparison.tumour[inside.array].any():
        messages.append("The cavity found does not touch the tumour.")
    return [Concern(message, "check", code="method_doubt") for message in messages]


def about_confirmation(confirmed: Confirmed) -> list[Concern]:
    if confirmed.was_fluid:
        words = "The cavity found looked like fluid before surgery too; it may be an old cavity or a cyst."
        return [Concern(words, "check", code="cavity_in_doubt")]
    if confirmed.cavity.array.any():
        return []
    words = (
        "A region that differs between the scans was taken for a ventricle, vessel or lesion, not for a cavity."
        if confirmed.set_aside
        else "No cavity was found; one that is thin, or looks as the tumour did, is missed."
    )
    return [Concern(f"{words} If tissue was removed, mark the cavity with --fixed-cavity.", code="no_cavity")]
