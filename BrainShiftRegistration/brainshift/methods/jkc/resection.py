"""Section 3.2: the resection cluster, its ellipse of outliers, and the region where tissue seems to be missing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.methods.jkc.clusters import Clusters
from brainshift.methods.jkc.scans import ScanPair
from brainshift.numerics.filters import gaussian, smooth
from brainshift.numerics.morphology import close, dilate, fill_holes, opened
from brainshift.numerics.similarity import binned

_REGIONAL_MM = 6.0
# Intensities are learnt from all but this share of the brain, where the structures agree least.
_DOUBTED_SHARE = 0.2
_BINS = 24
_UNLIKELY = 0.5
_BLUR_MM = 2.0
# Thinner than this is a misplaced edge or the gap under the skull, not a cavity.
_LEAST_RADIUS_MM = 4.0


@dataclass(frozen=True, eq=False)
class Resection:
    cluster: int
    region: Image


def suspect_clusters(clusters: Clusters, threshold: float) -> Array:
    return np.flatnonzero(clusters.mean_jsm < threshold)


def in_ellipse(clusters: Clusters, label: int, size: float) -> Array:
    """Which keypoints of a cluster lie within κ standard deviations of its mean, taken along L, P and S."""
    radii_mm = size * np.sqrt(np.diag(clusters.covariances[label]))
    offsets = (clusters.keypoints.points_lps - clusters.means_lps[label]) / np.maximum(radii_mm, 1e-12)
    return np.asarray((clusters.labels == label) & ((offsets**2).sum(axis=1) < 1))


def find_resection(scans: ScanPair, shift: Image, jsm: Image, clusters: Clusters, suspects: Array) -> Resection | None:
    """The largest thick patch in a suspect cluster whose intensities the shift leaves unexplained.

    A shift alone lowers a cluster's JSM too, so the suspicion must outlast the registration. The JSM cannot outline a
    cavity, which is flat inside.
    """
    brain = scans.region(shift)
    if not len(suspects) or not jsm.array.any():
        return None
    informed = smooth(jsm.with_array(jsm.array > 0), _REGIONAL_MM).array
    regional = (smooth(jsm, _REGIONAL_MM).array + 1e-3) / (informed + 1e-3)
    doubted = regional < np.quantile(regional[brain.array], _DOUBTED_SHARE)
    odd = smooth(_unexplained(scans.fixed, scans.warped(shift), brain.array, doubted), _BLUR_MM)
    thick = opened(fill_holes(odd.with_array(odd.array > 0.5)), _LEAST_RADIUS_MM)
    parts, count = ndimage.label(thick.array)
    for part in 1 + np.argsort(-np.bincount((parts * doubted).ravel(), minlength=count + 1)[1:], kind="stable"):
        inside = parts == part
        shares = clusters.memberships(jsm.grid.to_lps(np.argwhere(inside))).mean(axis=0)
        if shares[suspects].sum() > 0.25 and doubted[inside].mean() > 0.5:
            region = dilate(close(thick.with_array(inside), 2 * _LEAST_RADIUS_MM), _BLUR_MM)
            return Resection(int(suspects[shares[suspects].argmax()]), region)
    return None


def _unexplained(fixed: Image, warped: Image, brain: Array, doubted: Array) -> Image:
    """Where the pair of intensities is rarer in undoubted tissue than it would be by chance, whatever the contrasts."""
    cells = binned(fixed.array[brain], _BINS) * _BINS + binned(warped.array[brain], _BINS)

    def frequencies(some: Array) -> Array:
        return gaussian(np.bincount(some, minlength=_BINS**2).reshape(_BINS, _BINS) / len(some), [0.7, 0.7])

    learnt, everywhere = frequencies(cells[~doubted[brain]]), frequencies(cells)
    rare = learnt < _UNLIKELY * np.outer(everywhere.sum(axis=1), everywhere.sum(axis=0))
    odd = np.zeros(brain.shape, bool)
    odd[brain] = rare.ravel()[cells]
    return fixed.with_array(odd)
