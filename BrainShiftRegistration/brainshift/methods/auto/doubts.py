"""What the method has to say of its own cavity and of the differences that it could not explain."""

from __future__ import annotations

from collections.abc import Iterator

from brainshift.core.image import Image
from brainshift.core.result import Concern
from brainshift.methods.auto.volume.estimation import Estimate
from brainshift.methods.auto.volume.pair import Pair
from brainshift.numerics.resection import NO_CAVITY

# Shares of the brain. The largest cavity, by dimension, is larger in a slice, which may cut through its middle.
_LARGEST_CAVITY = {2: 0.2, 3: 0.1}
_NOTABLE, _SUSPECT = 0.003, 0.03


def doubts_about(pair: Pair, found: Estimate) -> Iterator[Concern]:
    def share(mask: Image) -> float:
        return mask.filled_size / (pair.brain_size or 1)

    if found.finding.widened and found.cavity is None:
        reason = "Deep fluid that the pre-operative scan lacks was taken for a widened ventricle, not for a cavity"
        yield Concern(f"{reason}; the shift round it is less sure. If it is a cavity, outline it and run again.")
    elif found.cavity is None:
        yield NO_CAVITY
    elif (size := share(found.cavity)) > _LARGEST_CAVITY[pair.ndim]:
        yield Concern(f"The cavity is {size:.0%} of the brain; it may be a part that the scan does not show.", "check")
    if doubtful := found.finding.doubtful:
        size, unit = (doubtful.filled_size / 1000, "ml") if pair.ndim == 3 else (doubtful.filled_size, "mm²")
        words = (
            f"About {size:.1f} {unit} may be a cavity or a lesion; it was not marked. If it is a cavity, outline it."
        )
        yield Concern(words, "check" if share(doubtful) > _NOTABLE else "ok")
    if (size := share(found.unexplained)) > _NOTABLE:
        words = f"Apart from any cavity, {size:.1%} of the brain differs between the scans; the shift there is a guess."
        yield Concern(words, "check" if size > _SUSPECT else "ok")
