"""Finding the cavity under a given shift, and telling it from the other places where the scans differ."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from brainshift.core.grid import Array, Box
from brainshift.core.image import Image
from brainshift.methods.auto.cavity.bodies import cohered, parts_of, worth
from brainshift.methods.auto.cavity.evidence import RIM_MM, Evidence
from brainshift.methods.auto.cavity.odds import SUREST, Appearance, bins_of, looks_of
from brainshift.methods.auto.volume.pair import DEEPEST_MM, MASK_MM, Pair
from brainshift.numerics.filters import enlarge, gaussian, shrink, smooth
from brainshift.numerics.morphology import close, dilate, distance_to, fill_holes, opened, parts_touching
from brainshift.numerics.sampling import resample

# A sulcus, a sinus or a misplaced edge is thinner than twice this.
_THICK_MM = 3.5
# On pairs of real scans no false body was worth over 1.05, and all cavities but one over 1.6. Between is in doubt.
_DOUBTFUL, _SURE = 0.8, 1.25
# By dimension: the smallest body in mm² or mm³, and the depth that a surgeon's cavity rises above.
_LEAST = {2: 60.0, 3: 400.0}
_SHALLOW_MM = {2: DEEPEST_MM - 2, 3: 14.0}
_GROWTH_MM, _SEAM_MM = 12.0, 2.1
_CONFIRMING = 0.85


@dataclass(frozen=True, eq=False)
class Finding:
    """Coarse masks. `differing` is where the scans do, `widened` is new ventricle, and `doubtful` may be cavity."""

    differing: Image
    evidence: Evidence | None = None
    cavity: Image | None = None
    widened: Image | None = None
    doubtful: Image | None = None


class CavityFinder:
    def __init__(self, pair: Pair, tumour: Image | None, cavity: Image | None) -> None:
        self._pair, self._tumour = pair, tumour
        self._scan = shrink(pair.fixed, np.maximum(MASK_MM[pair.ndim], pair.fixed.grid.spacing), 0.9)
        self._looks = looks_of(self._scan)
        self._given = cavity and resample(cavity, self._scan.grid)

    def find(self, moving: Image, shift: Image) -> Finding:
        """From scratch each time, so that tissue once mistaken for cavity comes back. `moving` is translated."""
        scan, evidence = self._scan, Evidence.of(self._pair, self._scan, self._looks, moving, shift)
        if evidence is None:
            return Finding(scan.with_array(np.zeros(scan.grid.shape, bool)))
        found: dict[str, Image] = {}
        for box, body, value in _bodies(evidence):
            near = evidence.within(box)
            at_tumour = self._tumour is not None and self._pair.pulled(self._tumour, shift, body.grid)[body.array].any()
            if value * (1 + at_tumour) > _DOUBTFUL:
                name = "cavity" if value * (1 + at_tumour) > _SURE else "doubtful"
                name = "widened" if not at_tumour and _is_ventricle(body, near) else name
                mask = found.setdefault(name, scan.with_array(np.zeros(scan.grid.shape, bool)))
                mask.array[box] |= (_filled(body, near) if name == "cavity" else body).array
        return Finding(evidence.differing(), evidence, **found)

    def unmatched(self, finding: Finding) -> Image | None:
        """What to leave out of the comparison: the cavity found, or the user's with any that adjoins it."""
        found = finding.cavity
        if self._given is None or found is None:
            return self._given or found
        given = self._given.array
        adjoining = parts_touching(found, given)
        # A mask that only confirms the finding would add a rim of wall, and the wall helps to hold the shift.
        if np.count_nonzero(adjoining.array & given) > _CONFIRMING * np.count_nonzero(given):
            return adjoining
        return adjoining.with_array(adjoining.array | given)

    def outline(self, finding: Finding, shift: Image) -> Image | None:
        """The cavity at the fixed scan's own resolution."""
        coarse, evidence, pair = finding.cavity, finding.evidence, self._pair
        if coarse is None or evidence is None:
            return None
        scan = pair.fixed.cropped(pair.fixed.grid.box_around(coarse.extent_corners(4.0)))
        foretold = resample(coarse.with_array(evidence.foretold), scan.grid, nearest=True, outside=None).array
        appearance, bins = _as_seen(coarse, evidence), bins_of(smooth(scan, 0.5).array)
        odds = np.maximum(appearance.log_odds(bins, foretold), _floor(appearance, bins))
        share = enlarge(smooth(coarse, 1.2), scan.grid).array
        # Under a half, since each smoothing so far has shrunk a convex body.
        return scan.with_array((share + 0.25 / SUREST * odds > 0.4) & (pair.depth_on(scan.grid, shift) > 0))


def _bodies(evidence: Evidence) -> Iterator[tuple[Box, Image, float]]:
    """Each thick body that the odds favour, in a box of its own, with what its part under the rim is worth."""
    odds, inner = evidence.odds(evidence.appearance), evidence.depth > RIM_MM
    proof = gaussian(np.where(inner, odds.array, np.minimum(odds.array, 0)), 2.0 / odds.grid.spacing)
    for seed in parts_of(odds.with_array(proof > 0.15 * SUREST), _LEAST[odds.ndim] / 4):
        box = seed.extent(20.0)
        body = parts_touching(opened(cohered(odds.cropped(box)), _THICK_MM), seed.array[box])
        core = body.with_array(body.array & inner[box])
        if core.filled_size >= _LEAST[odds.ndim]:
            yield box, body, worth(core, odds.array[box])


def _is_ventricle(body: Image, near: Evidence) -> bool:
    """New fluid that lies deep and joins the ventricles, or as much old fluid again."""
    if near.depth[body.array].min() < _SHALLOW_MM[body.ndim]:
        return False
    level = np.median(near.scan.array[body.array])
    pool = opened(body.with_array(np.abs(near.scan.array - level) < 0.4 * abs(level - 1)), 2.0)
    return parts_touching(pool, body.array).filled_size > 1.5 * body.filled_size


def _filled(body: Image, near: Evidence) -> Image:
    """With its blood, and with a dead core, which looks like the fluid that replaced it."""
    inner, appearance = near.depth > RIM_MM, _as_seen(body, near)
    away = distance_to(body.with_array(body.array & inner), _GROWTH_MM).array
    # Blood lines the wall, and through the rim a cavity rises straight to the surface: neither spreads.
    is_fluid = near.appearance.by_level().is_usual(near.looks)
    # A thick clot is another matter. A seam of voxels that pass for tissue parts it from the fluid.
    changed = body.with_array(inner & (near.odds(near.appearance).array > 0) & (away <= _GROWTH_MM))
    clots = parts_touching(opened(close(changed, _SEAM_MM), _THICK_MM), body.array).array
    allowed = near.possible & (clots | (away <= np.where(inner & is_fluid, _GROWTH_MM, RIM_MM)))
    odds = np.where(allowed, np.maximum(near.odds(appearance).array, _floor(appearance, near.looks)), -1)
    np.maximum(odds, 1, out=odds, where=clots & allowed)
    start = fill_holes(close(body.with_array(body.array | (odds > 0) & (clots | (away <= RIM_MM))), 4.0))
    grown = cohered(body.with_array(odds), start.array).array & allowed
    thick = dilate(opened(body.with_array(grown), _THICK_MM), 2.1).array
    return fill_holes(parts_touching(body.with_array(grown & thick), body.array))


def _floor(appearance: Appearance, looks: Array) -> Array:
    """Beside a known cavity, what looks like its contents is taken for them, though the old tissue looked so too."""
    return np.where(appearance.is_usual(looks), np.float32(1.5), np.float32(-SUREST))


def _as_seen(cavity: Image, evidence: Evidence) -> Appearance:
    brightest = float(np.percentile(evidence.scan.array[(evidence.depth > RIM_MM) & ~cavity.array][::3], 93))
    return evidence.appearance.holding(evidence.looks[cavity.array], brightest).by_level()
