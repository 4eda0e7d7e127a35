"""What every DICOM object that we write has in common: the patient, the study and our own marks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import UID, ExplicitVRLittleEndian, generate_uid
from pydicom.valuerep import format_number_as_ds

from brainshift.core.about import DISCLAIMER, VERSION
from brainshift.core.result import Verdict
from brainshift.io.dicom.series import Series

PRODUCT = "BrainShiftRegistration"
_PATIENT = ("PatientName", "PatientID", "PatientBirthDate", "PatientSex")
_STUDY = (
    "StudyDate",
    "StudyTime",
    "StudyID",
    "AccessionNumber",
    "ReferringPhysicianName",
    "PositionReferenceIndicator",
)
_PATIENT_IF_PRESENT = ("IssuerOfPatientID",)
_TEXT = ("SH", "LO", "ST", "LT", "UT", "UC", "PN")
_FIRST_SERIES_NUMBER = 9001


def new_uid() -> UID:
    """Under the root 2.25, which needs no registered prefix."""
    return generate_uid(prefix=None)


@dataclass(frozen=True, eq=False)
class Study:
    """`shared` has the patient, the study and the frame of reference."""

    shared: Dataset
    verdict: Verdict
    made: datetime

    @classmethod
    def of(cls, current: Series | None, patient: Series | None, verdict: Verdict) -> Study:
        """The current scan's study; without one, a new study of `patient`, or else of nobody."""
        shared, now = Dataset(), datetime.now()
        person = source.header if (source := current or patient) else Dataset()
        for keywords, header in ((_PATIENT, person), (_STUDY, current.header if current else Dataset())):
            for keyword in keywords:
                setattr(shared, keyword, str(header.get(keyword) or ""))
        for keyword in _PATIENT_IF_PRESENT:
            if person.get(keyword):
                setattr(shared, keyword, str(person.get(keyword)))
        shared.PatientPosition = str(current.header.get("PatientPosition") or "") if current else ""
        if current:
            shared.StudyInstanceUID = current.header.StudyInstanceUID
            shared.FrameOfReferenceUID = current.header.FrameOfReferenceUID
            if current.header.get("StudyDescription"):
                shared.StudyDescription = str(current.header.StudyDescription)
        else:
            shared.StudyInstanceUID, shared.FrameOfReferenceUID, shared.StudyID = new_uid(), new_uid(), "1"
            shared.StudyDate, shared.StudyTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
        if not source:
            shared.PatientName, shared.PatientID = "Unnamed^", f"BRAINSHIFT{now:%Y%m%d%H%M%S}"
        return cls(shared, verdict, now)

    def title(self, what: str) -> str:
        """At most 64 characters. It is all that a navigator's list shows, so a doubtful verdict comes first."""
        return f"{self.verdict.upper()}: " * (self.verdict != "ok") + f"{what}. {DISCLAIMER}"

    def new_series(self, sop_class: str, modality: str, what: str, number: int) -> Dataset:
        dataset = Dataset()
        dataset.update(self.shared)
        dataset.SOPClassUID, dataset.Modality, dataset.SeriesInstanceUID = sop_class, modality, new_uid()
        dataset.SeriesNumber, dataset.SeriesDescription = _FIRST_SERIES_NUMBER + number, self.title(what)
        dataset.BodyPartExamined = "BRAIN"
        for moment in ("Series", "Content", "InstanceCreation"):
            setattr(dataset, f"{moment}Date", f"{self.made:%Y%m%d}")
            setattr(dataset, f"{moment}Time", f"{self.made:%H%M%S}")
        dataset.Manufacturer, dataset.ManufacturerModelName = PRODUCT, DISCLAIMER
        dataset.SoftwareVersions, dataset.DeviceSerialNumber = VERSION, "none"
        return dataset


def save(path: Path, dataset: Dataset) -> None:
    """In the plainest character set that holds its text, since older navigators do not know UTF-8."""
    text = "".join(str(element.value) for element in dataset.iterall() if element.VR in _TEXT)
    dataset.pop("SpecificCharacterSet", None)
    if not text.isascii():
        dataset.SpecificCharacterSet = "ISO_IR 100" if max(text) <= "\xff" else "ISO_IR 192"
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    dataset.save_as(path, enforce_file_format=True)


def decimals(values: Iterable[float]) -> list[str]:
    return [format_number_as_ds(round(float(value), 9) + 0.0) for value in values]


def reference_to(header: Dataset) -> Dataset:
    item = Dataset()
    item.ReferencedSOPClassUID, item.ReferencedSOPInstanceUID = header.SOPClassUID, header.SOPInstanceUID
    return item


def coded(value: str, scheme: str, meaning: str) -> Dataset:
    item = Dataset()
    item.CodeValue, item.CodingSchemeDesignator, item.CodeMeaning = value, scheme, meaning
    return item
