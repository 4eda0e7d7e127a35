import numpy as np
import pytest

from brainshift.anatomy.background import on_dark_ground
from brainshift.anatomy.hounsfield import in_hounsfield_units
from brainshift.anatomy.kind import kind_of
from support.contrasts import as_ct
from support.sample import small_scan


@pytest.mark.parametrize("offset", [0, 1000, 1024, 2048, 32768])
def test_a_ct_stored_with_an_offset_is_understood(offset):
    ct = as_ct(small_scan("moving"), padding=-1000.0)
    stored = ct.with_array(ct.array + offset)
    assert kind_of(stored) == "ct"
    assert np.abs(in_hounsfield_units(stored).array - ct.array).max() < 0.01
    assert np.abs(on_dark_ground(stored, "ct").array - on_dark_ground(ct, "ct").array).mean() < 0.01


def test_an_mri_is_no_ct_at_any_scale():
    scan = small_scan("moving")
    level = np.median(scan.array[scan.array > scan.array.mean()])
    assert {kind_of(scan.with_array(scan.array * (wanted / level))) for wanted in range(900, 2200, 25)} == {"mri"}
