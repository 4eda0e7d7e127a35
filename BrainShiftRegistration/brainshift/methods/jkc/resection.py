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
from brainshift.numerics.morphology import dilate, erode, fill_holes, opened
from brainshift.numerics.similarity import binned

# The search keeps this far inside the brain's rim, where a small misfit sets tissue against background.
_DEPTH_MM = 5.0
_REGIONAL_MM = 6.0
# Quantiles of the regional JSM: intensities are learnt above the first, and the second is that of sound tissue.
_DOUBTED_SHARE, _USUAL_SHARE = 0.2, 0.75
_BINS = 24
_UNLIKELY = 0.5
_BLUR_MM = 2.0
_ODD_SHARE, _REACH_MM = 0.25, 12.0
# Against the median and the upper quartile of the brain.
_DARK, _BRIGHT = 0.65, 1.2
# Thinner than this is a sulcus or the gap under the skull, not a cavity.
_LEAST_RADIUS_MM = 4.0
_WALL_MM = 3.0
# What a patch needs: a share in suspect clusters, a JSM below the usual, and a share of unexplained voxels.
_LEAST_SHARE, _LEAST_DEFICIT, _LEAST_ODDNESS = 0.25, 0.09, 0.13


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
    """The thick patch of fluid, air or blood, in a suspect cluster, that the warped scan explains least.

    A shift alone lowers a cluster's JSM too, so the suspicion must outlast the registration. The JSM cannot outline a
    cavity, which is flat inside.
    """
    brain = erode(scans.region(shift), _DEPTH_MM).array
    if not len(suspects) or not jsm.array[brain].any():
        return None
    informed = smooth(jsm.with_array(jsm.array > 0), _REGIONAL_MM).array
    regional = (smooth(jsm, _REGIONAL_MM).array + 1e-3) / (informed + 1e-3)
    doubted_below, usual = np.quantile(regional[brain], [_DOUBTED_SHARE, _USUAL_SHARE])
    odd = smooth(_unexplained(scans.fixed, scans.warped(shift), brain, regional < doubted_below), _BLUR_MM)
    # Keeping near the mismatch parts a cavity from a ventricle that it has opened.
    near_odd = dilate(odd.with_array(odd.array > _ODD_SHARE), _REACH_MM).array
    patches = opened(jsm.with_array(_unlike_tissue(scans.fixed, brain) & brain & near_odd), _LEAST_RADIUS_MM)
    parts, count = ndimage.label(patches.array)
    best, most = None, 0.0
    for part in range(1, count + 1):
        patch = patches.with_array(parts == part)
        walled = dilate(patch, _WALL_MM).array & brain
        shares = clusters.memberships(jsm.grid.to_lps(np.argwhere(patch.array))).mean(axis=0)[suspects]
        deficit, oddness = 1 - regional[walled].mean() / usual, odd.array[walled].mean()
        evidence = deficit * oddness * walled.sum()
        if shares.sum() > _LEAST_SHARE and deficit > _LEAST_DEFICIT and oddness > _LEAST_ODDNESS and evidence > most:
            best, most = (int(suspects[shares.argmax()]), patch), evidence
    return best and Resection(best[0], dilate(fill_holes(best[1]), _WALL_MM))


def _unlike_tissue(fixed: Image, brain: Array) -> Array:
    middle, upper = np.quantile(fixed.array[brain], [0.5, 0.75])
    return np.asarray((fixed.array < _DARK * middle) | (fixed.array > _BRIGHT * upper))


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
