"""Training the intensity prior on marked cavities, as the paper does."""

from __future__ import annotations

from collections.abc import Iterable

from brainshift.core.image import Image
from brainshift.methods.rime.intensity_prior import INTENSITIES, Mixture, histogram
from brainshift.numerics.intensity import normalise


def learn_cavity_intensity(examples: Iterable[tuple[Image, Image]], components: int) -> Mixture:
    """From pairs of a scan after surgery and its cavity, a mask on the same grid that is not empty."""
    counts = 0 * INTENSITIES
    for scan, cavity in examples:
        counts += histogram(normalise(scan).array[cavity.array]) * scan.grid.voxel_volume
    return Mixture.fit(counts, components)
