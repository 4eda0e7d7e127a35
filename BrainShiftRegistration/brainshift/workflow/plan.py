"""Carrying one object of the surgical plan, from file to file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from brainshift.core.errors import InputError
from brainshift.core.grid import Array
from brainshift.core.image import Image
from brainshift.core.progress import Listener, Progress
from brainshift.core.result import VERDICTS, Concern, Registration, Verdict
from brainshift.io import dicom
from brainshift.io.folders import check_file_destination, whole_file
from brainshift.io.formats.stored import MOST_VALUES, Stored
from brainshift.io.notes import collected_notes, note
from brainshift.io.plan import IMAGES, MESHES, POINT_LISTS, System, signs_of, stem_of, suffix_of
from brainshift.io.plan.images import write_image
from brainshift.io.plan.point_lists import (
    FLAGS,
    CarriedPoints,
    PointFile,
    read_point_file,
    write_findings,
    write_point_file,
)
from brainshift.io.plan.polydata import Attribute, PolyData
from brainshift.io.plan.structures import Structures, structures_in, write_structures
from brainshift.io.results import as_result
from brainshift.io.scans import Source, name_of, read_stored
from brainshift.numerics.kernels import threads_limited
from brainshift.workflow.carrying import Carrier
from brainshift.workflow.inputs import PathLike

_POINT_OUTPUTS = (".mrk.json", ".json", ".fcsv", ".csv")
_FEW_LABELS = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Applied:
    """What `apply` did. `kind` is "scan", "labels", "segmentation", "points", "surface" or "tracts".

    `points` and, for a point list, `labels` are given for what is pushed. `volumes_ml` has each structure's volume
    before and after. `concerns` are the result's and this run's.
    """

    kind: str
    points: CarriedPoints | None = None
    labels: Sequence[str] = ()
    volumes_ml: Sequence[tuple[str, float, float]] = ()
    concerns: Sequence[Concern] = field(default_factory=list)

    @property
    def verdict(self) -> Verdict:
        return max((concern.verdict for concern in self.concerns), key=VERDICTS.index, default="ok")


def apply(
    result: Registration | PathLike,
    source: Source,
    output: PathLike,
    *,
    inverse: bool = False,
    kind: str | None = None,
    coordinates: str | None = None,
    table: PathLike | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Listener | None = None,
) -> Applied:
    """Carry a pre-operative object to the current anatomy or, with `inverse`, back, and write it to `output`.

    The ending of each name gives its format. `kind` ("scan" or "labels") overrules the guess for an image.
    `coordinates` ("lps" or "ras") is for points or a mesh whose file does not say which it holds. `table` is a CSV
    file for each point's shift, uncertainty and flag.
    """
    path, steps = Path(output), Progress(progress)
    ending = suffix_of(source) if isinstance(source, str | os.PathLike) else ""
    coordinates = checked_coordinates(coordinates)
    _check_request(source, ending, path, kind, table)
    for place in (path, *([] if table is None else [Path(table)])):
        check_file_destination(place, overwrite)
    with threads_limited(threads), collected_notes() as notes:
        steps.step("Reading the result", 0.3)
        carrier = Carrier(as_result(result), inverse)
        steps.step("Carrying", 1.0)
        with whole_file(path, overwrite) as staged:
            if ending in POINT_LISTS:
                done = _apply_to_points(carrier, Path(source), staged, coordinates)  # type: ignore[arg-type]
            elif ending in MESHES:
                done = _apply_to_mesh(carrier, Path(source), staged, path, coordinates)  # type: ignore[arg-type]
            else:
                done = _apply_to_image(carrier, source, staged, path, kind)
            if table is not None and done.points:
                with whole_file(Path(table), overwrite) as listed:
                    write_findings(listed, done.labels or [""] * len(done.points.flags), done.points)
        steps.step("Done", 0.0).update(1.0)
    return replace(done, concerns=[*carrier.result.concerns, *notes])


def checked_coordinates(coordinates: str | None) -> System | None:
    if coordinates is not None and coordinates.lower() not in ("lps", "ras"):
        raise InputError(f"The coordinates must be lps or ras, not {coordinates!r}.")
    return None if coordinates is None else "lps" if coordinates.lower() == "lps" else "ras"


def read_structures(carrier: Carrier, source: Source, role: str = "structure file") -> Structures:
    """A segmentation, label map or DICOM SEG in the space that the carrier starts from."""
    if isinstance(source, str | os.PathLike) and suffix_of(source) in (*MESHES, *POINT_LISTS):
        raise InputError(f"{name_of(source, role)} is not a segmentation or a label map.")
    stored = _read_image(carrier, source, role)
    if not _holds_labels(stored):
        raise InputError(f"{name_of(source, role)} looks like a scan, not a segmentation or a label map.")
    return _structures_of(stored, source, role)


def push_points(carrier: Carrier, path: Path, coordinates: str | None) -> tuple[PointFile, CarriedPoints]:
    listed = read_point_file(path, coordinates)
    if listed.points.points_lps.shape[1] < carrier.source.ndim:
        raise InputError(f"The point list {path} has two coordinates a point, but the result is 3D.")
    return listed, _pushed(carrier, listed.points.points_lps, f"The point list {path}")


def _check_request(source: Source, ending: str, output: Path, kind: str | None, table: PathLike | None) -> None:
    pushed = ending in (*POINT_LISTS, *MESHES)
    allowed = _POINT_OUTPUTS if ending in POINT_LISTS else MESHES if pushed else (".seg.nrrd", *IMAGES)
    if suffix_of(output) not in allowed:
        raise InputError(f"The output {output} must end in one of {', '.join(allowed)} to hold this input.")
    if kind not in (None, "scan", "labels"):
        raise InputError(f"The kind must be scan or labels, not {kind!r}.")
    if pushed and kind:
        raise InputError(f"--kind is for images, and {source} is read as points.")
    if table is not None and not pushed:
        raise InputError("--table is for points, surfaces and tracts, and the input is an image.")
    files = [os.path.realpath(file) for file in (source, output, table) if isinstance(file, str | os.PathLike)]
    if len(set(files)) < len(files):
        raise InputError("The input, the output and the table must be different files.")


def _apply_to_points(carrier: Carrier, source: Path, staged: Path, coordinates: str | None) -> Applied:
    listed, carried = push_points(carrier, source, coordinates)
    write_point_file(staged, listed, carried, carrier.turn)
    return Applied(kind="points", points=carried, labels=listed.points.labels)


def _apply_to_mesh(carrier: Carrier, source: Path, staged: Path, output: Path, coordinates: System | None) -> Applied:
    from brainshift.io.plan.meshes import check_format, read_polydata, write_polydata

    mesh, name = read_polydata(source), f"The input {source}"
    check_format(output, mesh)
    system = _system_of(mesh, carrier, coordinates, name)
    signs = signs_of(system)
    carried = _pushed(carrier, mesh.points * signs, name)
    turn = carrier.turn * np.outer(signs, signs)
    point_data, cell_data = (
        {title: attribute.turned(turn) for title, attribute in data.items()}
        for data in (mesh.point_data, mesh.cell_data)
    )
    findings = {"shift_mm": carried.shift_mm, "uncertainty_mm": carried.uncertainty_mm, "flag": carried.flags}
    point_data |= {title: Attribute(values[:, None]) for title, values in findings.items()}
    if not carrier.result.uncertainty:
        del point_data["uncertainty_mm"]
    write_polydata(
        staged, PolyData(carried.points_lps * signs, mesh.cells, system, point_data, cell_data), carrier.target
    )
    return Applied(kind="tracts" if set(mesh.cells) == {"Lines"} else "surface", points=carried)


def _system_of(mesh: PolyData, carrier: Carrier, given: System | None, name: str) -> System:
    """The file's word, then the user's, then the only reading that puts the mesh within the scan."""
    if mesh.system and given and mesh.system != given:
        raise InputError(f"{name} says that it is {mesh.system.upper()}, but --coordinates says {given.upper()}.")
    if system := mesh.system or given:
        return system
    some, grid = mesh.points[:: 1 + len(mesh.points) // 10_000], carrier.source
    as_lps, as_ras = (grid.contains((some * signs_of(reading))[:, : grid.ndim]).mean() for reading in ("lps", "ras"))
    silent = f"{name} does not say whether it is LPS or RAS"
    if max(as_lps, as_ras) > 0.9 and min(as_lps, as_ras) < 0.5:
        system = "lps" if as_lps > as_ras else "ras"
        note(f"{silent}; it was taken as {system.upper()}, since only so does it lie within the {carrier.source_name}.")
        return system
    if set(mesh.cells) == {"Lines"}:  # Tractography programs write RAS as often as LPS.
        raise InputError(f"{silent}, and its place does not tell; add --coordinates lps or ras.")
    note(f"{silent}; it was taken as LPS, as Slicer takes it. To be sure, add --coordinates lps or ras.", "check")
    return "lps"


def _pushed(carrier: Carrier, points_lps: Array, name: str) -> CarriedPoints:
    carried = carrier.push(points_lps)
    if not carrier.source.contains(points_lps[:, : carrier.source.ndim]).any():
        note(f"{name} has no point within the {carrier.source_name}; does it belong to that scan?", "check")
    if not carrier.result.resection and not (carried.flags == FLAGS.index("removed")).any():
        note("This result marks no cavity, so no point can be flagged as removed.")
    return carried


def _apply_to_image(carrier: Carrier, source: Source, staged: Path, output: Path, kind: str | None) -> Applied:
    stored, name = _read_image(carrier, source, "input"), name_of(source, "input")
    segmented, to_segments = (
        bool(stored.keys.get("Segment0_ID") or stored.keys.get("Segment0_Name")),
        suffix_of(output) == ".seg.nrrd",
    )
    if kind == "scan" and (segmented or to_segments):
        raise InputError(f"{name if segmented else output} is a segmentation, which --kind scan contradicts.")
    if not (to_segments or kind == "labels" or (kind is None and _holds_labels(stored))):
        write_image(staged, _pulled_scan(carrier, stored, name))
        return Applied(kind="scan")
    before = _structures_of(stored, source, "input")
    after = carrier.pull_structures(before)
    layers = after.layers
    if to_segments or (segmented and suffix_of(output) == ".nrrd"):
        write_structures(staged, after)
    elif segmented:
        labels, *overlapping = [layers.array[..., 0]] if layers.array.shape[-1] == 1 else after.packed()
        if overlapping:
            raise InputError(f"{name} has segments that overlap, which {output} cannot hold; write a .seg.nrrd file.")
        note(f"{output} cannot hold the segments' names and colours; a .seg.nrrd file would.")
        write_image(staged, layers.with_array(labels))
    else:
        write_image(staged, _without_lone_channel(layers.with_array(layers.array.astype(stored.array.dtype))))
    volumes = zip((item.name for item in before.items), before.volumes_ml(), after.volumes_ml(), strict=True)
    return Applied(kind="segmentation" if segmented else "labels", volumes_ml=list(volumes) * (layers.ndim == 3))


def _read_image(carrier: Carrier, source: Source, role: str) -> Stored:
    name, stored = name_of(source, role), None
    if isinstance(source, str | os.PathLike) and dicom.is_dicom(source) and Path(source).is_file():
        dicom.require(f"{name} is read as DICOM, which", "pydicom", "highdicom")
        from brainshift.io.dicom.segments import read_segments

        stored = read_segments(Path(source), name)
    stored = stored or read_stored(source, role)
    if stored.array.dtype.kind not in "biuf":
        raise InputError(f"{name} has values that are not real numbers.")
    if stored.array.dtype == bool:
        stored = replace(stored, array=stored.array.astype(np.uint8))
    return carrier.fitted(stored, name)


def _structures_of(stored: Stored, source: Source, role: str) -> Structures:
    stem = stem_of(source) if isinstance(source, str | os.PathLike) else "Structure"
    return structures_in(stored, name_of(source, role), stem)


def _holds_labels(stored: Stored) -> bool:
    """Labels are whole numbers, and are few or else mostly equal to their neighbours; a scan's noise is neither."""
    values = stored.array[..., 0]
    if any(key.startswith("Segment0_") for key in stored.keys):
        return True
    if stored.colour or (values.dtype.kind == "f" and not np.array_equal(values, np.round(values))):
        return False
    used = values != values.flat[0]
    alike = np.count_nonzero(used[..., 1:] & (values[..., 1:] == values[..., :-1]))
    return bool(alike > 0.5 * used.sum() or len(np.unique(values[used])) <= _FEW_LABELS)


def _pulled_scan(carrier: Carrier, stored: Stored, name: str) -> Image:
    grid, channels = carrier.target, stored.array.shape[-1]
    if channels > 1 and stored.grid.voxel_volume > 1.5 * grid.voxel_volume:
        # A time series at the fine voxels of an anatomical scan would fill the memory.
        grid = grid.with_spacing(stored.grid.voxel_volume ** (1 / grid.ndim))
    if grid.size * channels > MOST_VALUES:
        raise InputError(f"{name} has {channels} volumes, which are too many to carry at once; split it.")
    if channels > 1:
        note(f"{name} has {channels} values a voxel. Each is carried alike; directions among them are not turned.")
    pulled = carrier.pull(Image(stored.array, stored.grid), grid, outside=background_of(stored.array))
    if stored.colour:
        pulled = pulled.with_array(np.round(pulled.array).astype(stored.array.dtype))
    return _without_lone_channel(pulled)


def is_ct(values: Array) -> bool:
    """Only CT has much that is as low as air, at -1000 HU."""
    return bool(np.mean(values.ravel()[::7] < -800) > 0.05)


def background_of(values: Array) -> float:
    return -1000.0 if is_ct(values) else 0.0


def _without_lone_channel(image: Image) -> Image:
    return image.with_array(image.array[..., 0]) if image.array.shape[-1] == 1 else image
