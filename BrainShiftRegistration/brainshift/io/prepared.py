"""The prepared folder: what was worked out from the pre-operative scan before surgery."""

from __future__ import annotations

import json
import math
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brainshift.core.about import DISCLAIMER, VERSION
from brainshift.core.errors import InputError
from brainshift.core.grid import Array
from brainshift.core.parameters import Value
from brainshift.core.result import Concern
from brainshift.io.results import read_record

FORMAT = 1
RECORD = "prepared.json"
_ARRAYS = "prepared.npz"


@dataclass(frozen=True, eq=False)
class Prepared:
    """`masks` lie on the moving scan's canonical grid; `model` is what the method's `prepare` returned.

    `concerns` are the doubts about the masks, which every result made with them inherits.
    """

    method: str
    parameters: dict[str, Value]
    moving_checksum: str
    masks: dict[str, Array]
    model: dict[str, Array]
    concerns: Sequence[Concern] = ()


def write_prepared(folder: Path, prepared: Prepared) -> None:
    arrays: dict[str, Any] = {f"mask.{name}": np.packbits(mask) for name, mask in prepared.masks.items()}
    arrays |= {f"model.{name}": array for name, array in prepared.model.items()}
    np.savez(folder / _ARRAYS, **arrays)
    record = {
        "format": FORMAT,
        "version": VERSION,
        "notice": DISCLAIMER,
        "method": prepared.method,
        "parameters": prepared.parameters,
        "checksums": {"moving": prepared.moving_checksum},
        "concerns": [{"message": concern.message, "verdict": concern.verdict} for concern in prepared.concerns],
        "shape": next(iter(prepared.masks.values())).shape,
    }
    (folder / RECORD).write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")


def prepared_method(folder: Path) -> str:
    return str(read_record(folder / RECORD, "prepared folder", FORMAT).get("method"))


def read_prepared(folder: Path) -> Prepared:
    record = read_record(folder / RECORD, "prepared folder", FORMAT)
    masks, model = {}, {}
    try:
        with np.load(folder / _ARRAYS, allow_pickle=False) as stored:
            for key in stored:
                kind, name = key.split(".", 1)
                if kind == "mask":
                    bits = np.unpackbits(stored[key])[: math.prod(record["shape"])]
                    masks[name] = bits.view(bool).reshape(record["shape"])
                else:
                    model[name] = stored[key]
        concerns = [Concern(**entry, code="input") for entry in record.get("concerns", [])]
        return Prepared(record["method"], record["parameters"], record["checksums"]["moving"], masks, model, concerns)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"The prepared folder {folder} is damaged; run prepare again.") from error
