"""Whether a result can be believed, judged alike for every method."""

from __future__ import annotations

from brainshift.core.result import Concern
from brainshift.workflow.measures import Survey


def judge(survey: Survey, measures: dict[str, float]) -> tuple[list[Concern], dict[str, float]]:
    """The concerns, and the figures that they rest on."""
    if not survey.tissue.array.any():
        return [Concern("The scans do not overlap: none of the brain is in view of the current scan.", "failed")], {}
    concerns = []
    if measures["folded_percent"] > 0:
        concerns.append(Concern("The field folds tissue over itself, which no brain does.", "check"))
    return concerns, {}
