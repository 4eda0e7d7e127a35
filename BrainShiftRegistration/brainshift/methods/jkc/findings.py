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
_LEAST_TRIED, _LEAST_CLUSTER_SHARE = 6, 1 / 3


def too_few_keypoints(fixed: Keypoints, moving: Keypoints) -> Concern | None:
    if min(len(fixed), len(moving)) >= _LEAST_POINTS:
        return None
    return Concern(
        f"Too few keypoints: {len(fixed)} in the current scan and {len(moving)} in the pre-operative one, where each"
        f" needs {_LEAST_POINTS}. No brain shift was estimated.",
        "failed",
        code="few_matches",
    )


def about_matches(annealing: Annealing) -> list[Concern]:
    matched, tried = len(annealing.pairs), annealing.tried
    if matched < _LEAST_POINTS:
        message = f"Too few keypoints were matched: {matched} of {tried.sum()}. The brain shift is unknown."
        return [Concern(message, "failed", code="few_matches")]
    # The worst round counts, since a narrow search finds its way back even between unrelated scans.
    if (share := min(annealing.matched_shares)) < _LEAST_MATCHED_SHARE:
        return [
            Concern(
                f"Only {share:.0%} of the keypoints found a consistent match; the shift may be wrong.",
                "check",
                code="few_matches",
            )
        ]
    found = np.bincount(annealing.pairs.labels, minlength=len(tried))
    weak = (tried >= _LEAST_TRIED) & (found < _LEAST_CLUSTER_SHARE * tried)
    return [
        Concern(
            f"Cluster {k + 1} matched only {found[k]} of {tried[k]} keypoints; the shift there is unsure.",
            "check",
            code="few_matches",
        )
        for k in np.flatnonzero(weak)
    ]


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
    return [
        Concern(f"No resection cluster was found: {cause}. A small resection may have been missed.", code="no_cavity")
    ]


def measures(annealing: Annealing, clusters: Clusters, resection: Resection | None) -> dict[str, float]:
    figures: dict[str, float] = {
        "keypoints": len(clusters.labels),
        "clusters": len(clusters),
        "matched_pairs": len(annealing.pairs),
        "matched_percent": 100 * annealing.matched_shares[-1],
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
