"""Structures as DICOM SEG, in and out."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydicom.dataset import Dataset
from pydicom.uid import SegmentationStorage

from brainshift.core.about import DISCLAIMER, VERSION
from brainshift.core.errors import InputError
from brainshift.core.grid import Grid
from brainshift.io.dicom.headers import quietly, read_file
from brainshift.io.dicom.identity import PRODUCT, Study, new_uid, save
from brainshift.io.formats.stored import Stored
from brainshift.io.plan.structures import Structure, Structures

if TYPE_CHECKING:
    from highdicom.seg import SegmentDescription

_TISSUE = ("85756007", "SCT", "Tissue")
# Slicer's tag: context~category~type~..., each code as scheme^value^meaning.
_TERMINOLOGY = re.compile(r"TerminologyEntry:[^~|]*~(\w+)\^([\w-]+)\^([^~|]+)~(\w+)\^([\w-]+)\^([^~|]+)")


def write_segments(path: Path, structures: Structures, slices: list[Dataset], study: Study) -> None:
    """A binary SEG on the slices of the updated scan."""
    import highdicom

    labels, *overlapping = structures.packed()
    if overlapping:
        labels = np.stack([structures.mask(item) for item in structures.items], axis=-1)
    common = study.new_series(SegmentationStorage, "SEG", "Structures", 1)
    segmentation = highdicom.seg.Segmentation(
        source_images=slices,
        pixel_array=labels,
        segmentation_type="BINARY",
        segment_descriptions=[_description(number, item) for number, item in enumerate(structures.items, 1)],
        series_instance_uid=common.SeriesInstanceUID,
        series_number=common.SeriesNumber,
        sop_instance_uid=new_uid(),
        instance_number=1,
        manufacturer=PRODUCT,
        manufacturer_model_name=DISCLAIMER,
        software_versions=VERSION,
        device_serial_number=common.DeviceSerialNumber,
        content_description=DISCLAIMER,
        content_label="BRAINSHIFT",
    )
    segmentation.update(common)
    del segmentation.PatientPosition
    save(path, segmentation)


def _description(number: int, item: Structure) -> SegmentDescription:
    import highdicom

    concept = highdicom.sr.CodedConcept
    category = kind = concept(*_TISSUE)
    if found := _TERMINOLOGY.search(item.details.get("Tags", "")):
        category, kind = (concept(found[at + 1], found[at], _long_string(found[at + 2])) for at in (1, 4))
    description = highdicom.seg.SegmentDescription(
        segment_number=number,
        segment_label=_long_string(item.name),
        segmented_property_category=category,
        segmented_property_type=kind,
        algorithm_type="MANUAL",
        display_color=highdicom.color.CIELabColor.from_rgb(*(round(255 * np.clip(part, 0, 1)) for part in item.colour)),
    )
    # For this type highdicom would demand a family of algorithms. DICOM does not, and has none for carrying.
    description.SegmentAlgorithmType, description.SegmentAlgorithmName = "AUTOMATIC", PRODUCT
    description.SegmentDescription = DISCLAIMER
    return description


def _long_string(text: str) -> str:
    """DICOM's LO: 64 bytes, no backslash and no control character."""
    plain = "".join(letter if letter.isprintable() else " " for letter in text.replace("\\", "/"))
    return plain.encode()[:64].decode(errors="ignore").strip() or "Structure"


def read_segments(path: Path, name: str) -> Stored | None:
    """A SEG, laid out as a Slicer segmentation with a layer for each segment; None for any other DICOM file."""
    with quietly():
        try:
            modality = read_file(path, pixels=False).get("Modality")
        except Exception:  # The reader of scans names the damage.
            return None
        if modality == "RTSTRUCT":
            raise InputError(f"{name} is an RT structure set; convert it to a segmentation or a label map first.")
        if modality != "SEG":
            return None
        import highdicom

        try:
            stored = highdicom.seg.segread(path)
            volume = stored.get_volume()
            keys: dict[str, str] = {}
            for layer, number in enumerate(stored.segment_numbers):
                described = stored.get_segment_description(number)
                own = {"Name": described.segment_label, "Layer": str(layer), "LabelValue": "1"}
                if lab := described.get("RecommendedDisplayCIELabValue"):
                    rgb = highdicom.color.CIELabColor.from_dicom_value(lab).to_rgb(clip=True)
                    own["Color"] = " ".join(f"{part / 255:.4f}" for part in rgb)
                keys |= {f"Segment{layer}_{key}": text for key, text in own.items()}
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(f"{name} is a DICOM SEG that is damaged, or whose frames make no even volume.") from error
    grid = Grid(volume.spatial_shape, volume.affine[:3, 3], volume.affine[:3, :3])
    return Stored((volume.array >= 0.5).astype(np.uint8), grid, keys)
