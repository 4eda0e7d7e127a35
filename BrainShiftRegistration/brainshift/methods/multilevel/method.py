"""`multilevel`, step by step: a global model, a mesh of local ones, and a B-spline."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from brainshift.anatomy.brain_mask import brain_of
from brainshift.anatomy.pose import align_heads
from brainshift.anatomy.shading import without_shading
from brainshift.core.guidance import NO_GUIDANCE, Guidance
from brainshift.core.image import Image
from brainshift.core.outputs import Output
from brainshift.core.progress import Progress
from brainshift.core.result import Concern, Result
from brainshift.core.transform import Affine
from brainshift.methods.multilevel.fine_level import fit_spline
from brainshift.methods.multilevel.global_level import GlobalFit, fit_globally
from brainshift.methods.multilevel.homography import Homography
from brainshift.methods.multilevel.levels import (
    Level,
    level_figures,
    level_outputs,
    level_table,
    match_output,
    mesh_outputs,
    model_level,
)
from brainshift.methods.multilevel.matching import candidate_matches
from brainshift.methods.multilevel.mesh import mesh_field
from brainshift.methods.multilevel.mesh_level import fit_mesh
from brainshift.methods.multilevel.pair import Pair
from brainshift.methods.multilevel.parameters import MultilevelParameters
from brainshift.numerics.fields import followed_by, unfold
from brainshift.numerics.filters import enlarge
from brainshift.numerics.rigid import fit_rigid

_AMPLE_INLIERS = 60
# Two maps that place the brain further apart than this, on average, cannot both be right.
_DISAGREEMENT_MM = 8.0
_CLEARLY_BETTER = 1.5
_NOTABLE_SCALE = 0.1


@dataclass
class _Findings:
    """What is known so far. The first level is where the work started."""

    pose: Affine
    levels: list[Level]
    outputs: list[Output] = field(default_factory=list)
    measures: dict[str, float] = field(default_factory=dict)
    concerns: list[Concern] = field(default_factory=list)


def register(
    fixed: Image,
    moving: Image,
    parameters: MultilevelParameters,
    progress: Progress,
    guidance: Guidance = NO_GUIDANCE,
) -> Result:
    initial = guidance.initial if parameters.stop_after == "fine" else None
    brain = brain_of(moving, guidance)
    guidance = replace(guidance, moving_brain=brain)
    pose = initial.pose if initial else align_heads(fixed, moving, brain, progress.step("Head pose", 0.08))
    even, shading = without_shading(fixed, moving, pose, brain)
    pair = Pair.of(even, moving, guidance)
    if initial:
        findings = _from_initial(pair, initial)
    else:
        findings = _Findings(pose, [model_level("pose", Homography.of(pose), pair)])
        if guidance.initial:
            findings.concerns.append(
                Concern("The initial result was not used: only the fine level starts from one.", code="unused_input")
            )
        if parameters.model == "multilevel":
            _coarse_levels(pair, findings, parameters, progress)
        elif parameters.model == "plain_ffd":
            findings.levels = [model_level("start", Homography.of(Affine.identity(fixed.ndim)), pair)]
    if parameters.stop_after == "fine":
        _fine_level(pair, findings, parameters, progress.step("Fine level", 0.62))
    progress.step("Comparing the levels", 1.0)
    figures = level_figures(pair, findings.levels)
    return Result(
        pose=findings.pose,
        shift=followed_by(findings.levels[-1].field, findings.pose.inverse()),
        outputs=[*findings.outputs, *level_outputs(findings.levels[1:], fixed, moving), level_table(figures)],
        measures=findings.measures,
        concerns=[*findings.concerns, *shading],
    )


def _coarse_levels(pair: Pair, findings: _Findings, parameters: MultilevelParameters, progress: Progress) -> None:
    found = _best_global_fit(pair, findings.pose, parameters, progress.step("Global level", 0.15))
    if found is None:
        findings.concerns.append(_without_keypoints("ORSA found no meaningful model among the matches", parameters))
        return
    level = model_level("global", found.model, pair)
    if _contradicted(pair, found, findings.levels[0], level):
        cause = "The keypoints' global model fits the scans much worse than the head pose does"
        findings.concerns.append(_without_keypoints(cause, parameters))
        return
    if _apart_mm(found, findings.pose) > _DISAGREEMENT_MM * pair.unit_mm:
        # A change of scale or a strong deformation misleads the rigid search, but not the matches.
        findings.pose = fit_rigid(found.fixed_lps, found.moving_lps)
    scale = found.model.scale_at(found.fixed_lps.mean(axis=0))
    if abs(np.log(scale)) > _NOTABLE_SCALE:
        findings.concerns.append(
            Concern(
                f"The anatomy is {scale:.2f} times as large in the pre-operative scan. That is corrected, but counts as"
                " brain shift in the figures; check the voxel sizes.",
                code="scale",
            )
        )
    findings.levels.append(level)
    findings.outputs.append(match_output(found, findings.pose))
    findings.measures |= {
        "matches": found.matches,
        "loose_inliers": found.loose_inliers,
        "inliers": len(found.fixed_lps),
        "log10_false_alarms": found.log10_nfa,
        "global_scale": scale,
        "global_residual_mm": float(found.residuals_mm.mean()),
    }
    if parameters.stop_after == "global":
        return
    fitted = fit_mesh(pair, found, pair.domain(found.model), parameters, progress.step("Mesh level", 0.1))
    findings.levels.append(Level("mesh", found.model, unfold(mesh_field(fitted.mesh, level.local.grid))))
    findings.outputs += mesh_outputs(pair, fitted, found.model, findings.pose)
    findings.measures["shape_weight"] = fitted.shape_weight


def _best_global_fit(
    pair: Pair, pose: Affine, parameters: MultilevelParameters, progress: Progress
) -> GlobalFit | None:
    best = None
    for number, matches in enumerate(candidate_matches(pair, pose, parameters.match_ratio)):
        progress.update((number + 2) / 5)
        found = fit_globally(*matches, pair.fixed.grid.corners, parameters, pair.unit_mm)
        if found and (best is None or found.log10_nfa < best.log10_nfa):
            best = found
        if best and len(best.fixed_lps) >= _AMPLE_INLIERS:
            break
    return best


def _apart_mm(found: GlobalFit, pose: Affine) -> float:
    """The mean distance between the pose and the rigid map that best fits the inliers."""
    fitted = fit_rigid(found.fixed_lps, found.moving_lps)
    return float(np.linalg.norm(fitted(found.fixed_lps) - pose(found.fixed_lps), axis=1).mean())


def _contradicted(pair: Pair, found: GlobalFit, posed: Level, level: Level) -> bool:
    """Meaningful is not always right: a repeated patch, or a caption burnt into both pictures, also beats chance."""
    points = found.fixed_lps
    if np.linalg.norm(found.model(points) - posed.model(points), axis=1).mean() <= _DISAGREEMENT_MM * pair.unit_mm:
        return False
    # Each is judged over the brain as it finds it. NMI is 1 for unrelated scans.
    by_pose, by_model = (level_figures(pair, [one]).get(one.name, {"nmi": 1.0})["nmi"] - 1 for one in (posed, level))
    return by_pose > _CLEARLY_BETTER * by_model


def _fine_level(pair: Pair, findings: _Findings, parameters: MultilevelParameters, progress: Progress) -> None:
    last = findings.levels[-1]
    start = last.local.cropped(last.local.grid.box_around(pair.domain(last.model).corners))
    local, settled = fit_spline(pair, last.model, start, parameters, progress)
    findings.levels.append(Level("fine", last.model, enlarge(local, last.local.grid)))
    # L-BFGS is meant to stop at its cap, by when the field has all but stopped changing.
    if parameters.optimiser == "gradient_descent" and not settled:
        words = f"The gradient descent had not settled after {parameters.iterations} steps; raise iterations."
        findings.concerns.append(Concern(words, "check", code="method_doubt"))


def _from_initial(pair: Pair, initial: Result) -> _Findings:
    level = Level("initial", Homography.of(initial.pose), enlarge(initial.shift, pair.field_grid(pair.fixed.grid)))
    note = Concern(
        "The fine level started from the initial result, so the global and mesh levels were left out.",
        code="level_left_out",
    )
    return _Findings(initial.pose, [level], concerns=[note])


def _without_keypoints(cause: str, parameters: MultilevelParameters) -> Concern:
    if parameters.stop_after == "fine":
        return Concern(f"{cause}, so the fine level started from the rigid head pose.", code="level_left_out")
    return Concern(f"{cause}, so the result is the rigid head pose alone.", "check", code="level_left_out")
