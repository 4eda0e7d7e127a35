"""The report in Chromium, with a user's text in every place where it can land."""

import csv
import dataclasses

import brainshift
from brainshift.core.outputs import Segment, Segmentation, SegmentationOutput, TableOutput
from brainshift.core.result import Concern
from support.browser import inspect
from support.files import small_slice

TEXT = '=1+1 <script>document.title="run"</script><marquee>Müller & 脳</marquee>'


def test_the_report_shows_its_pictures_and_keeps_text_as_text(tmp_path):
    result = brainshift.register(small_slice("fixed"), small_slice("moving"))
    segmentation = Segmentation(
        result.brain.with_array(result.brain.array.astype("u1")), (Segment(1, TEXT, (1, 0, 0)),)
    )
    outputs = [
        TableOutput(name="table", title=TEXT, columns=[TEXT], rows=[[TEXT]]),
        SegmentationOutput(name="parts", title=TEXT, shown=True, segmentation=segmentation),
    ]
    result = dataclasses.replace(result, concerns=[Concern(TEXT, "check")], outputs=outputs, parameters={"a": TEXT})
    folder = brainshift.save_result(result, tmp_path / "ré sult #1")
    page = inspect(folder / "report.html")
    assert page["title"] == "Brain shift report"
    assert "Verdict: check" in page["text"]
    assert page["text"].count(TEXT) >= 7
    assert not {"script", "marquee"} & set(page["tags"])
    assert len(page["widths"]) >= 5
    assert min(page["widths"]) > 20
    assert all(source.startswith("data:image/") for source in page["sources"])
    assert not page["overflow"]
    with (folder / "table.csv").open(newline="", encoding="utf-8") as stream:
        assert list(csv.reader(stream)) == [["'" + TEXT]] * 2
    assert brainshift.load_result(folder).outputs[1].segmentation.segments[0].name == TEXT
