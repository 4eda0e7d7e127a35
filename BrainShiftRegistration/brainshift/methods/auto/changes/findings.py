"""What `auto` has to say of its cavity, and of the other places where the scans differ."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from brainshift.anatomy.places import place_in_words
from brainshift.core.grid import Array
from brainshift.core.result import Concern, Verdict
from brainshift.methods.auto.changes.network import CHANGED
from brainshift.methods.auto.changes.regions import Regions
from brainshift.methods.auto.volume.pair import Pair
from brainshift.numerics.morphology import dilate, largest_part
from brainshift.numerics.resection import NO_CAVITY

# Shares of the brain. The largest cavity, by dimension, is larger in a slice, which may cut through its middle.
_LARGEST_CAVITY = {2: 0.2, 3: 0.1}
_NOTABLE, _MUCH = 0.003, 0.03
# Two people who outline one cavity agree at a Dice of 0.84 (Pérez-García et al. 2021). This is well short of that.
_LEAST_DICE = 0.75
# Two voxels of wall. Where signal was lost round air, about half of it was unseen.
_WALL_MM, _MOST_UNSEEN_WALL = 4.0, 0.3
# Levels, with the brain at 1. Grey matter and oedema stay above the second.
_NO_SIGNAL, _FAINT = 0.15, 0.55


class Findings:
    def __init__(self, pair: Pair, regions: Regions) -> None:
        self._pair, self._regions, self._changes = pair, regions, regions.changes
        self._brain = regions.changes.scans.depth > 0

    def __iter__(self) -> Iterator[Concern]:
        yield from self._widened()
        if self._regions.cavity.array.any():
            yield from self._outline()
            yield from self._wall()
        else:
            yield NO_CAVITY
        yield from self._unmarked()
        yield from self._tissue()

    def _outline(self) -> Iterator[Concern]:
        cavity = self._regions.cavity.array
        if (share := self._share(cavity)) > _LARGEST_CAVITY[cavity.ndim]:
            words = f"The cavity is {share:.0%} of the brain; it may be a part that the scan does not show."
            yield self._at(cavity, "large_cavity", "check", words)
        elif not self._regions.given and self._regions.expected_dice < _LEAST_DICE:
            words = "The cavity's outline WHERE is in doubt: its contents are hard to tell from the tissue round it."
            yield self._at(cavity, "cavity_in_doubt", "check", f"{words} Compare it with the scan, or outline it.")

    def _wall(self) -> Iterator[Concern]:
        regions, current = self._regions, self._changes.scans.current
        cavity = regions.cavity if regions.given else regions.probable
        wall = dilate(cavity, _WALL_MM).array & ~cavity.array & (self._changes.scans.depth > _WALL_MM)
        unseen = wall & regions.hidden.array
        if np.median(current[cavity.array]) < _NO_SIGNAL:  # Air has no edge of its own: it must end at tissue.
            unseen |= wall & (current < _FAINT)
        if (share := unseen.sum() / (wall.sum() or 1)) > _MOST_UNSEEN_WALL:
            words = f"{share:.0%} of the cavity's wall WHERE cannot be seen, {self._cause(unseen)}."
            yield self._at(unseen, "wall_unseen", "check", f"{words} The outline and the shift there are a guess.")

    def _unmarked(self) -> Iterator[Concern]:
        if (body := self._regions.doubtful.array).any():
            words = f"About {self._size(body)} WHERE may be a cavity or a lesion; it was not marked."
            yield self._at(body, "cavity_in_doubt", "check", f"{words} If it is a cavity, outline it.")

    def _widened(self) -> Iterator[Concern]:
        if self._share(fluid := self._regions.widened.array) > _NOTABLE:
            words = "New fluid or air WHERE was taken for a widened ventricle, not for a cavity"
            yield self._at(fluid, "ventricle", "ok", f"{words}. If it is a cavity, outline it and run again.")

    def _tissue(self) -> Iterator[Concern]:
        hidden = self._regions.hidden.array & self._brain & self._changes.scans.in_view
        if (share := self._share(hidden)) > _NOTABLE:
            words = f"About {self._size(hidden)} of the brain WHERE cannot be seen, {self._cause(hidden)}."
            yield self._at(
                hidden, "tissue_unseen", "check" if share > _MUCH else "ok", f"{words} Its shift is a guess."
            )
        if self._share(changed := self._changes.shares[CHANGED] > 0.5) > _MUCH:
            words = f"About {self._size(changed)} of tissue WHERE has changed, as with oedema or an infarct."
            yield self._at(changed, "tissue_changed", "ok", f"{words} It is not counted as cavity.")

    def _cause(self, unseen: Array) -> str:
        scans = self._changes.scans
        if np.mean(scans.in_view[unseen]) < 0.5:
            return "as the pre-operative scan does not cover it"
        if scans.hounsfield is None:
            return "as the signal is lost, which air or metal can cause"
        return "because of metal or streaks"

    def _at(self, mask: Array, code: str, verdict: Verdict, words: str) -> Concern:
        """At the middle of the mask's largest part, which is named where the words have WHERE."""
        place, depth = largest_part(self._changes.image(mask)).filled_centre_lps, self._pair.depth
        where = place_in_words(self._pair.pose(place), depth.with_array(depth.array > 0))
        return Concern(words.replace("WHERE", f"({where})"), verdict, code=code, at_lps=tuple(place.tolist()))

    def _share(self, mask: Array) -> float:
        return self._changes.image(mask).filled_size / (self._pair.brain_size or 1)

    def _size(self, mask: Array) -> str:
        size = self._changes.image(mask).filled_size
        return f"{size / 1000:.1f} ml" if mask.ndim == 3 else f"{size:.0f} mm²"
