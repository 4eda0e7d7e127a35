"""Formats other than NIfTI, written by the libraries and tools that they belong to."""

import locale
import os
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image as Pillow

from brainshift.core.grid import Grid
from brainshift.core.image import Image
from brainshift.io.itk_images import from_itk, to_itk
from brainshift.io.nrrd import read_nrrd, write_nrrd
from brainshift.io.scans import read_image, read_mask, read_scan, read_stored
from support.files import TO_RAS, VALUES, assert_same_scan, read_noted, refusal, save_nifti

pytestmark = pytest.mark.filterwarnings("error::brainshift.io.notes.InputWarning")
MRTRIX = Path(__file__).with_name("mrtrix")
NIBABEL = Path(nibabel.__file__).parent / "tests" / "data"
GREY = (np.arange(20 * 30).reshape(20, 30) // 3).astype(np.uint8)


@pytest.fixture
def itk_scan(tmp_path):
    return sitk.ReadImage(save_nifti(tmp_path / "clean.nii"))


@pytest.mark.parametrize("suffix", ["nrrd", "nhdr", "mha", "mhd", "h5"])
@pytest.mark.parametrize("compress", [False, True])
def test_what_itk_writes_is_read(tmp_path, itk_scan, suffix, compress):
    sitk.WriteImage(itk_scan, tmp_path / f"a b é.{suffix}", compress)
    assert_same_scan(read_scan(tmp_path / f"a b é.{suffix}"))


@pytest.mark.parametrize("name", ["A.NRRD", "scan", os.fsdecode(b"\xe9.nrrd"), os.fsdecode(b"\xe9/a.nrrd")])
def test_a_nrrd_may_have_any_name(tmp_path, itk_scan, name):
    sitk.WriteImage(itk_scan, tmp_path / "a.nrrd")
    (tmp_path / name).parent.mkdir(exist_ok=True)
    assert_same_scan(read_scan((tmp_path / "a.nrrd").rename(tmp_path / name)))


def test_images_in_memory_are_read(itk_scan):
    four = sitk.JoinSeries([itk_scan])
    for image in (itk_scan, four, sitk.Compose([itk_scan] * 2), nibabel.Nifti1Image(VALUES, TO_RAS)):
        assert_same_scan(read_scan(image))
    series = read_stored(sitk.JoinSeries([itk_scan, itk_scan * 2]))
    assert_same_scan(Image(series.array[..., 1], series.grid), 2 * VALUES)


def test_a_nrrd_in_ras_and_centimetres_is_converted(tmp_path):
    vectors = ["(" + ",".join(map(str, column / 10)) + ")" for column in TO_RAS[:3].T]
    header = "NRRD0004\ntype: short\ndimension: 3\nspace: RAS\nsizes: 5 6 7\nendian: big\nencoding: raw\n"
    header += f'space directions: {" ".join(vectors[:3])}\nspace origin: {vectors[3]}\nspace units: "cm" "cm" "cm"\n\n'
    (tmp_path / "a.nrrd").write_bytes(header.encode() + VALUES.astype(">i2").tobytes("F"))
    assert_same_scan(read_scan(tmp_path / "a.nrrd"))


@pytest.mark.parametrize("name", ["a.mgz", "a.mgh"])
def test_freesurfer_volumes_are_read(tmp_path, name):
    nibabel.save(nibabel.MGHImage(VALUES, TO_RAS), tmp_path / name)
    assert_same_scan(read_scan((tmp_path / name).rename(tmp_path / name.upper())))


def test_analyze_is_placed_by_its_spm_matrix_and_doubted_without(tmp_path):
    nibabel.save(nibabel.Spm2AnalyzeImage(VALUES, TO_RAS), tmp_path / "a.img")
    assert_same_scan(read_scan(tmp_path / "a.img"))
    (tmp_path / "a.mat").unlink()
    assert [note.verdict for note in read_noted(tmp_path / "a.hdr")[1]] == ["check"]


@pytest.mark.parametrize("name", ["turned.mif", "packed.mif.gz", "apart.mih"])
def test_what_mrtrix_writes_is_read(name):
    assert_same_scan(read_scan(MRTRIX / name))


def test_an_mrtrix_mask_of_bits_is_read():
    assert_same_scan(read_mask(MRTRIX / "thirds.mif"), VALUES % 3 == 0)


def test_afni_minc_and_philips_samples_lie_where_nibabel_puts_them():
    for name in ("scaled+tlrc.HEAD", "minc1_1_scale.mnc", "phantom_EPI_asc_CLEAR_2_1.PAR"):
        expected = nibabel.load(NIBABEL / name, **({"scaling": "fp"} if name.endswith("PAR") else {}))
        stored, _ = read_noted(NIBABEL / name, read_stored)
        first = expected.get_fdata().reshape(*expected.shape[:3], -1)[..., 0]
        assert_same_scan(Image(stored.array[..., 0], stored.grid), first, expected.affine)


def test_minc_2_agrees_with_its_twin_in_minc_1():
    old, new = (read_image(NIBABEL / f"minc{version}_1_scale.mnc").canonical() for version in (1, 2))
    assert new.grid.matches(old.grid)
    np.testing.assert_allclose(new.array, old.array, rtol=1e-4)


@pytest.mark.parametrize("suffix", ["vtk", "gipl", "gipl.gz", "tif"])
def test_a_format_without_orientation_cannot_be_ok(tmp_path, suffix):
    image = sitk.GetImageFromArray(VALUES.astype(np.uint16))
    image.SetSpacing([10, 10, 10])
    sitk.WriteImage(image, tmp_path / f"a.{suffix}")
    scan, notes = read_noted(tmp_path / f"a.{suffix}", read_image)
    np.testing.assert_array_equal(scan.array, VALUES)
    assert "check" in [note.verdict for note in notes]


def test_reading_a_vtk_volume_leaves_the_callers_locale_alone(tmp_path, itk_scan):
    sitk.WriteImage(itk_scan, path := tmp_path / "a.vtk")
    original = locale.setlocale(locale.LC_CTYPE)
    try:
        chosen = locale.setlocale(locale.LC_CTYPE, "C.UTF-8")
        read_noted(path, read_image)
        assert locale.setlocale(locale.LC_CTYPE) == chosen
        path.write_bytes(path.read_bytes()[:-100])
        assert "cut short" in refusal(path)
        assert locale.setlocale(locale.LC_CTYPE) == chosen
    finally:
        locale.setlocale(locale.LC_CTYPE, original)


@pytest.mark.parametrize("suffix", ["nrrd", "mha", "vtk", "gipl", "gipl.gz", "mnc", "h5", "tif", "mgz", "mgh", "mif"])
@pytest.mark.parametrize("compress", [False, True])
def test_a_volume_cut_short_is_refused_and_nothing_else_is_printed(tmp_path, capfd, suffix, compress):
    path, values = tmp_path / f"a.{suffix}", np.random.default_rng(0).integers(0, 255, (20, 30, 40), np.uint8)
    if suffix == "mif":
        shutil.copy(MRTRIX / "turned.mif", path)
    elif suffix.startswith("mg"):
        nibabel.save(nibabel.MGHImage(values, TO_RAS), path)
    else:
        sitk.WriteImage(sitk.GetImageFromArray(values), path, compress)
    data = path.read_bytes()
    capfd.readouterr()
    for share in (0.3, 0.62, 0.97):
        path.write_bytes(data[: int(share * len(data))])
        assert "cut short" in refusal(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "header",
    [
        "NRRD0004\ntype: float\ndimension: 3\nsizes: 9000 9000 9000\nencoding: raw\nendian: little\n\n",
        "ObjectType = Image\nNDims = 3\nDimSize = 9000 9000 9000\nElementType = MET_FLOAT\nElementDataFile = LOCAL\n",
        "mrtrix image\ndim: 9000,9000,9000\nvox: 1,1,1\nlayout: +0,+1,+2\ndatatype: UInt8\nfile: . 200\nEND\n",
        "P5 90000 90000 255\n",
    ],
)
def test_a_header_beyond_the_limits_is_refused(tmp_path, header):
    (tmp_path / "a").write_text(header + "0" * 500)
    assert "too large" in refusal(tmp_path / "a")


@pytest.mark.parametrize("suffix", ["nhdr", "mhd"])
def test_a_missing_data_file_is_named(tmp_path, itk_scan, suffix):
    sitk.WriteImage(itk_scan, tmp_path / f"a.{suffix}")
    (tmp_path / "a.raw").unlink()
    assert "a.raw, which does not exist" in refusal(tmp_path / f"a.{suffix}")


@pytest.mark.parametrize(
    ("suffix", "mode"),
    [("png", mode) for mode in ("L", "LA", "P", "RGB", "RGBA", "I;16")]
    + [("tif", mode) for mode in ("L", "RGB", "CMYK", "I;16", "F")]
    + [("bmp", "RGB"), ("gif", "L"), ("jpg", "L"), ("jpg", "RGB"), ("jpg", "CMYK")],
)
def test_a_picture_in_any_mode_gives_its_grey_values_in_pixels(tmp_path, suffix, mode):
    picture = Pillow.fromarray(GREY.astype(np.uint16)) if mode == "I;16" else Pillow.fromarray(GREY).convert(mode)
    picture.save(tmp_path / f"a.{suffix}", dpi=(96, 96), quality=100) if suffix == "jpg" else picture.save(
        tmp_path / f"a.{suffix}", dpi=(72, 72)
    )
    scan, notes = read_noted(tmp_path / f"a.{suffix}")
    np.testing.assert_allclose(scan.array, GREY, atol=2 if suffix == "jpg" else 0)
    assert scan.grid.matches(Grid.regular(GREY.shape))
    assert "no pixel size" in notes[0].message


@pytest.mark.parametrize(
    ("suffix", "dtype"), [("png", "u1"), ("png", "u2"), ("tif", "u1"), ("tif", "u2"), ("tif", "f4")]
)
def test_colour_of_any_depth_becomes_brightness(tmp_path, suffix, dtype):
    colours = np.stack([GREY, GREY[::-1], GREY[:, ::-1]], -1).astype(dtype)
    sitk.WriteImage(sitk.GetImageFromArray(colours, isVector=True), tmp_path / f"a.{suffix}")
    scan, notes = read_noted(tmp_path / f"a.{suffix}")
    np.testing.assert_allclose(scan.array, colours @ [0.299, 0.587, 0.114], atol=1e-3)
    assert any("colour" in note.message for note in notes)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_the_pixel_size_that_itk_writes_is_honoured(tmp_path, suffix):
    image = sitk.GetImageFromArray(np.tile(GREY, 8))
    image.SetSpacing([0.8, 1.25])
    sitk.WriteImage(image, tmp_path / f"a.{suffix}")
    assert read_noted(tmp_path / f"a.{suffix}")[0].grid.matches(from_itk(image).grid)


def test_a_picture_is_read_as_a_viewer_shows_it(tmp_path):
    tags = Pillow.Exif()
    tags[274] = 6  # To be turned a quarter clockwise.
    Pillow.fromarray(np.rot90(GREY)).save(tmp_path / "a.png", exif=tags)
    np.testing.assert_array_equal(read_noted(tmp_path / "a.png")[0].array, GREY)
    seen = GREY % 2
    Pillow.fromarray(np.dstack([GREY, GREY, GREY, 255 * seen])).save(tmp_path / "b.png")
    np.testing.assert_array_equal(read_noted(tmp_path / "b.png")[0].array, GREY * seen)


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "bmp"])
def test_a_picture_cut_short_is_refused(tmp_path, suffix):
    Pillow.fromarray(np.random.default_rng(0).integers(0, 255, (90, 90), np.uint8)).save(
        path := tmp_path / f"a.{suffix}"
    )
    path.write_bytes(path.read_bytes()[:-900])
    assert "cut short" in refusal(path)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(seed=st.integers(0, 2**32), ndim=st.sampled_from([2, 3]), vectors=st.booleans(), compress=st.booleans())
def test_geometry_survives_our_nrrd_and_itk(tmp_path_factory, seed, ndim, vectors, compress):
    random = np.random.default_rng(seed)
    axes = np.linalg.qr(random.normal(size=(ndim, ndim)))[0] * random.uniform(0.2, 5, ndim)
    grid = Grid(tuple(random.integers(2, 6, ndim).tolist()), random.uniform(-500, 500, ndim), axes)
    image = Image(random.random(grid.shape + (ndim,) * vectors, np.float32), grid)
    write_nrrd(path := tmp_path_factory.getbasetemp() / "round.nrrd", image, compress=compress)
    index = [count - 1 for count in grid.shape]
    for converted in (sitk.ReadImage(path), to_itk(image)):
        np.testing.assert_allclose(converted.TransformIndexToPhysicalPoint(index[::-1]), grid.to_lps(index), atol=1e-9)
    for back in (read_nrrd(path)[0], from_itk(to_itk(image))):
        np.testing.assert_array_equal(back.array, image.array)
        assert back.grid.matches(grid)
