"""What `jkc` tells the user about its own result."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.result import Concern
from brainshift.methods.jkc.annealing import Annealing
from brainshift.methods.jkc.clusters import Clusters
from brainshift.methods.jkc.resection import Resection
from brainshift.numerics.keypoints import Keypoints

_LEAST_POINTS = 12
_LEAST_MATCHED_SHARE = 0.5


def too_few_keypoints(fixed: Keypoints, moving: Keypoints) -> Concern | None:
    if min(len(fixed), len(moving)) >= _LEAST_POINTS:
        return None
    return Concern(
        f"Too few keypoints: {len(fixed)} in the current scan and {len(moving)} in the pre-operative one, where each"
        f" needs {_LEAST_POINTS}. No brain shift was estimated.",
        "failed",
    )


def about_matches(annealing: Annealing, clusters: Clusters) -> list[Concern]:
    matched, tried = len(annealing.pairs), annealing.tried
    count = f"{matched} of {tried} significant keypoints found a consistent match"
    if matched < _LEAST_POINTS:
        return [Concern(f"Too few keypoints were matched: {count}. The brain shift is unknown.", "failed")]
    concerns = []
    if matched < _LEAST_MATCHED_SHARE * tried:
        concerns.append(Concern(f"Only {count}, so the brain shift rests on little.", "check"))
    if empty := [str(label + 1) for label in np.setdiff1d(np.arange(len(clusters)), annealing.pairs.labels)]:
        which = f"cluster {empty[0]}" if len(empty) == 1 else f"clusters {', '.join(empty)}"
        concerns.append(Concern(f"Nothing was matched in {which}; the shift there is a guess from round it.", "check"))
    return concerns


def about_resection(
    clusters: Clusters, suspects: Array, resection: Resection | None, threshold: float
) -> list[Concern]:
    if resection:
        return []
    lowest = f"{clusters.mean_jsm[0]:.2f}"
    cause = (
        f"the lowest mean JSM is {lowest}, but the shift leaves no thick patch of tissue unexplained"
        if len(suspects)
        else f"the lowest mean JSM, {lowest}, is not below {threshold:g}"
    )
    return [Concern(f"No resection cluster was found: {cause}. A small resection may have been missed.")]


def measures(annealing: Annealing, clusters: Clusters, resection: Resection | None) -> dict[str, float]:
    figures: dict[str, float] = {
        "keypoints": len(clusters.labels),
        "clusters": len(clusters),
        "matched_pairs": len(annealing.pairs),
        "matched_percent": 100 * len(annealing.pairs) / max(annealing.tried, 1),
    }
    if annealing.deformation:
        figures["match_residual_mm"] = annealing.deformation.distance_mm
        figures["match_inconsistency_mm"] = annealing.deformation.inconsistency_mm
    if resection:
        size = float(resection.region.array.sum() * resection.region.grid.voxel_volume)
        figures["resection_cluster_jsm"] = float(clusters.mean_jsm[resection.cluster])
        if resection.region.ndim == 3:
            figures["suspected_region_volume_ml"] = size / 1000
    return figures
