"""What `fem` hands back beside its field: the mesh, the matches, its figures and its doubts."""

from __future__ import annotations

import numpy as np

from brainshift.core.grid import Array
from brainshift.core.outputs import Colour, MeshOutput, Output
from brainshift.core.result import Concern
from brainshift.core.transform import Affine
from brainshift.methods.fem.elasticity import ElasticBody
from brainshift.methods.fem.matching import Matches
from brainshift.methods.fem.solvers import Solution

# Percentages of the blocks.
_KEPT_TO_TRUST, _KEPT_TO_USE, _MOST_UNMATCHED, _MOST_UNSEEN = 55.0, 40.0, 15.0, 35.0
# A neighbourhood that keeps less than this share of its blocks is unmatched.
_LEAST_KEPT_NEARBY = 0.4


def outputs_of(body: ElasticBody, matches: Matches, solution: Solution, pose: Affine) -> list[Output]:
    to_fixed = pose.inverse()
    mesh, moved = body.mesh, body.mesh.moved(solution.displacements_mm)
    shift = {"shift_mm": np.linalg.norm(solution.displacements_mm, axis=1)}

    def lines(name: str, title: str, chosen: Array, colour: Colour) -> MeshOutput:
        """From where the head pose alone puts each block to where it was found."""
        starts, steps = matches.points_lps[chosen], matches.displacements_mm[chosen]
        return MeshOutput(
            name=name,
            title=title,
            points_lps=to_fixed(np.stack([starts, starts + steps], axis=1).reshape(-1, mesh.ndim)),
            cells=np.arange(2 * len(starts)).reshape(-1, 2),
            colour=colour,
            cell_data={"correlation": matches.correlation[chosen], "residual_mm": solution.residuals_mm[chosen]},
        )

    return [
        MeshOutput(
            name="mesh_before",
            title="Mesh before the shift",
            frame="moving",
            points_lps=mesh.vertices_lps,
            cells=mesh.elements,
            colour=(0.6, 0.7, 0.9),
            point_data=shift,
            cell_data={"modulus_pa": body.modulus_pa},
        ),
        MeshOutput(
            name="mesh_after",
            title="Mesh after the shift",
            shown=True,
            points_lps=to_fixed(moved.vertices_lps),
            cells=mesh.elements,
            point_data=shift,
            cell_data={"volume_ratio": moved.volumes / mesh.volumes},
        ),
        lines("matches_kept", "Matches kept", solution.kept, (0.2, 0.85, 0.4)),
        lines("matches_rejected", "Matches rejected", ~solution.kept, (1.0, 0.3, 0.2)),
    ]


def measures_of(body: ElasticBody, matches: Matches, solution: Solution) -> dict[str, float]:
    kept = solution.kept
    measures = {
        "mesh_vertices": len(body.mesh.vertices_lps),
        "mesh_elements": len(body.mesh.elements),
        "untangled_elements": solution.untangled_elements,
        "solver_steps": solution.steps,
        "blocks_sought": len(kept),
        "blocks_kept_percent": 100 * float(kept.sum()) / max(len(kept), 1),
    }
    if kept.any():
        measures["median_block_correlation"] = float(np.median(matches.correlation[kept]))
        measures["median_match_residual_mm"] = float(np.median(solution.residuals_mm[kept]))
        measures["unmatched_brain_percent"] = 100 * _unmatched_share(body, matches, kept)
    return measures


def concerns_of(measures: dict[str, float], matches: Matches, solution: Solution) -> list[Concern]:
    concerns = []
    if solution.scaled_back_to < 1:
        message = f"The matches would invert the mesh, so the whole shift was cut to {solution.scaled_back_to:.0%}."
        concerns.append(Concern(message, "check", code="method_doubt"))
    kept, unmatched = measures["blocks_kept_percent"], measures.get("unmatched_brain_percent", 0.0)
    unseen = 100 * matches.unseen / (matches.unseen + len(matches.plausible))
    if kept < _KEPT_TO_TRUST:
        message = f"Only {kept:.0f}% of the blocks were found in the current scan: it may not show the same anatomy."
        concerns.append(Concern(message, "failed" if kept < _KEPT_TO_USE else "check", code="few_matches"))
    elif unmatched > _MOST_UNMATCHED:
        message = f"In {unmatched:.0f}% of the brain most blocks were not found, so the shift there is a guess."
        concerns.append(
            Concern(
                f"{message} Tissue may have changed, or moved beyond search_radius_mm.",
                "check",
                code="unmatched_tissue",
            )
        )
    if unseen > _MOST_UNSEEN:
        message = f"{unseen:.0f}% of the brain is out of view or in the cavity; its shift comes from the model alone."
        concerns.append(Concern(message, "check", code="little_overlap"))
    if matches.contrast_adapted:
        concerns.append(
            Concern(
                "The scans differ in contrast, so their blocks were compared by self-similarity.", code="other_contrast"
            )
        )
    return concerns


def _unmatched_share(body: ElasticBody, matches: Matches, kept: Array) -> float:
    """The share of blocks round which, over about two elements, few were kept."""
    corners, count = body.mesh.elements[matches.elements], len(body.mesh.vertices_lps)
    tallies = np.column_stack([np.bincount(part.ravel(), minlength=count) for part in (corners[kept], corners)])
    near_kept, near_all = body.mesh.neighbour_mean(tallies)[corners].sum(axis=1).T
    return float(np.mean(near_kept < _LEAST_KEPT_NEARBY * near_all))
