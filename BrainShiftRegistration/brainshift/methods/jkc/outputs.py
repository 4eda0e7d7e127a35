"""What `jkc` adds to the result folder, the report and the viewers."""

from __future__ import annotations

import colorsys

import numpy as np

from brainshift.core.image import Image
from brainshift.core.outputs import (
    CAVITY,
    Colour,
    MeshOutput,
    Output,
    PointsOutput,
    Segment,
    Segmentation,
    TableOutput,
    VolumeOutput,
)
from brainshift.core.transform import Affine
from brainshift.methods.jkc.annealing import Pairs
from brainshift.methods.jkc.clusters import Clusters
from brainshift.methods.jkc.resection import Resection
from brainshift.methods.jkc.scans import ScanPair
from brainshift.numerics.saliency import saliency

_RESECTION_COLOUR = (1.0, 0.1, 0.1)


def resection_segmentation(resection: Resection) -> Segmentation:
    labels = resection.region.with_array(resection.region.array.astype(np.uint8) * np.uint8(CAVITY.label))
    return Segmentation(labels, (Segment(CAVITY.label, "Suspected resection region", CAVITY.colour),))


def saliency_outputs(scans: ScanPair, rigid_jsm: Image) -> list[Output]:
    limits = (0.0, 1.0)
    return [
        VolumeOutput(name="saliency_fixed", title="Saliency, current", image=scans.fixed_saliency, colour_range=limits),
        VolumeOutput(
            name="saliency_moving",
            title="Saliency, pre-operative",
            frame="moving",
            image=saliency(scans.moving),
            colour_range=limits,
        ),
        VolumeOutput(name="jsm_rigid", title="JSM before the deformation (0: no information)", image=rigid_jsm),
    ]


def cluster_outputs(clusters: Clusters, pairs: Pairs, resection: Resection | None) -> list[Output]:
    """Clusters are numbered from 1, lowest mean JSM first. Only the resection cluster is red."""
    outputs: list[Output] = []
    rows: list[list[str | int | float]] = []
    for label, mean_jsm in enumerate(clusters.mean_jsm):
        members, resected = clusters.labels == label, resection is not None and resection.cluster == label
        outputs.append(
            PointsOutput(
                name=f"cluster_{label + 1:02}",
                title=f"Cluster {label + 1}{', resection' if resected else ''} (JSM {mean_jsm:.2f})",
                points_lps=clusters.keypoints.points_lps[members],
                colour=_RESECTION_COLOUR if resected else _colour(label),
                shown=True,
            )
        )
        counts = members & ~clusters.from_moving, members & clusters.from_moving, pairs.labels == label
        rows.append([label + 1, round(float(mean_jsm), 3), *(int(n.sum()) for n in counts), "yes" if resected else ""])
    columns = ("Cluster", "Mean JSM", "Fixed keypoints", "Moving keypoints", "Matches", "Resection")
    keypoints = MeshOutput(
        name="keypoints",
        title="Keypoints of both scans",
        points_lps=clusters.keypoints.points_lps,
        cells=np.arange(len(clusters.labels))[:, None],
        point_data={
            "cluster": clusters.labels + 1,
            "mean_jsm": clusters.mean_jsm[clusters.labels],
            "scale_mm": clusters.keypoints.scale_mm,
            "from_moving": clusters.from_moving.astype(int),
        },
    )
    table = TableOutput(name="clusters", title="Keypoint clusters", columns=columns, rows=rows, shown=True)
    return [*outputs, keypoints, table]


def match_outputs(pairs: Pairs, pose: Affine) -> list[Output]:
    """Lines in fixed space from where tissue is to where it was, and the two ends of each in its own scan."""
    if not len(pairs):
        return []
    partners_lps = pairs.fixed_lps + pairs.shifts
    lines = MeshOutput(
        name="matches",
        title="Matched keypoints",
        points_lps=np.concatenate([pairs.fixed_lps, partners_lps]),
        cells=np.arange(2 * len(pairs)).reshape(2, -1).T,
        cell_data={"cluster": pairs.labels + 1, "lmi": pairs.lmi, "shift_mm": np.linalg.norm(pairs.shifts, axis=1)},
        shown=True,
    )
    labels = [f"M{number + 1}" for number in range(len(pairs))]
    return [
        lines,
        PointsOutput(name="matches_fixed", title="Matches, current", points_lps=pairs.fixed_lps, labels=labels),
        PointsOutput(
            name="matches_moving",
            title="Matches, pre-operative",
            frame="moving",
            points_lps=pose(partners_lps),
            labels=labels,
        ),
    ]


def _colour(label: int) -> Colour:
    """Steps of the golden ratio keep hues apart, from yellow to violet."""
    hue = 0.12 + 0.68 * (label * 0.618034 % 1)
    red, green, blue = colorsys.hsv_to_rgb(hue, (0.9, 0.55, 1.0)[label % 3], (1.0, 1.0, 0.75)[label % 3])
    return round(red, 3), round(green, 3), round(blue, 3)
