"""What the scene knows of a node's DICOM origin. An ID is compared here, and never written or shown."""

from __future__ import annotations

import slicer

from brainshift.scene.mrml import Node, hierarchy

_PATIENT_ID_TAG = "0010,0020"


def differ(first: Node, second: Node) -> bool:
    """True only if both nodes came from DICOM, and from different patients."""
    identifiers = {_patient_id(first), _patient_id(second)}
    return len(identifiers) == 2 and "" not in identifiers


def dicom_file(node: Node | None) -> str:
    """One file of the series that a volume was loaded from, or ''."""
    instances = ((node and node.GetAttribute("DICOM.instanceUIDs")) or "").split()
    database = getattr(slicer, "dicomDatabase", None)
    return str(database.fileForInstance(instances[0])) if instances and database else ""


def _patient_id(node: Node) -> str:
    # The database first: a node can be dragged under another patient.
    if path := dicom_file(node):
        return str(slicer.dicomDatabase.fileValue(path, _PATIENT_ID_TAG)).strip()
    if node.GetScene() is None:
        return ""
    tree, names = hierarchy(node.GetScene()), slicer.vtkMRMLSubjectHierarchyConstants
    item = tree.GetItemByDataNode(node)
    patient = item and tree.GetItemAncestorAtLevel(item, names.GetDICOMLevelPatient())
    return str(tree.GetItemAttribute(patient, names.GetDICOMPatientIDAttributeName())).strip() if patient else ""
