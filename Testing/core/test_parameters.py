import runpy
from pathlib import Path

import pytest

from brainshift import InputError
from brainshift.core.progress import Progress
from brainshift.methods import METHOD_NAMES, find_method
from brainshift.methods.auto.parameters import AutoParameters


def test_text_becomes_the_parameters_type():
    parameters = AutoParameters.build(changes={"Reach-MM": "12", "refine": "No"})
    assert (parameters.reach_mm, parameters.refine) == (12.0, False)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stifness": 1}, "did you mean stiffness"),
        ({"stiffness": "nan"}, "a number from 0.05 to 20"),
        ({"stiffness": 21}, "a number from 0.05 to 20"),
        ({"refine": "maybe"}, "true or false"),
    ],
)
def test_a_bad_parameter_is_refused_with_what_is_allowed(changes, words):
    with pytest.raises(InputError, match=words):
        AutoParameters.build(changes=changes)


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_every_published_value_is_in_range_and_every_number_is_bounded(name):
    kind = find_method(name).parameters
    published = kind.build("paper").as_dict()
    for item in kind.describe():
        assert published[item.name] == (item.default if item.paper is None else item.paper)
        assert isinstance(item.default, bool | str) or item.high - item.low < float("inf")


def test_the_reference_page_is_up_to_date():
    script = runpy.run_path(Path(__file__).parents[2] / "Resources" / "list_parameters.py")
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "Run Resources/list_parameters.py."


def test_nested_progress_adds_up_and_never_falls():
    seen = []
    whole = Progress(lambda stage, done: seen.append((stage, done)))
    whole.step("first", 0.2).update(1.0)
    inner = whole.step("second", 0.8).step("inner", 0.5)
    inner.update(0.5)
    inner.update(0.1)
    assert [done for _, done in seen] == pytest.approx([0, 0.2, 0.2, 0.2, 0.4, 0.4])
    assert list(whole.timings()) == ["first", "second", "inner"]
