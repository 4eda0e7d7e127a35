"""What Slicer's build and start-up demand."""

import importlib
import os
import re
import shutil
import subprocess
import sys
import tomllib

import PIL.Image
import pytest

from brainshift.methods import METHOD_NAMES
from brainshift.scene import packages
from support.host.application import MODULE_FOLDER, MODULE_NAMES

ROOT = MODULE_FOLDER.parent
REMEDY = "Run python Resources/list_files.py."

# In place of a Slicer build tree: it records what the extension hands to Slicer's macros.
SLICER_CONFIG = """
file(WRITE ${CMAKE_BINARY_DIR}/empty.cmake "")
foreach(name Slicer_USE_FILE Slicer_EXTENSION_GENERATE_CONFIG Slicer_EXTENSION_CPACK)
  set(${name} ${CMAKE_BINARY_DIR}/empty.cmake)
endforeach()
function(slicerMacroBuildScriptedModule)
  cmake_parse_arguments(GIVEN WITH_GENERIC_TESTS NAME "SCRIPTS;RESOURCES" ${ARGN})
  file(WRITE ${CMAKE_BINARY_DIR}/listed.txt "${GIVEN_SCRIPTS};${GIVEN_RESOURCES}")
endfunction()
"""

# Slicer starts with the modules' imports, then builds a panel. Neither may need what it does not bundle.
START_UP = """
import importlib, pathlib, sys
import pytest
for name in ("numba", "llvmlite", "sklearn", "nibabel", "tqdm", "matplotlib", "highdicom", "pynetdicom", "pyigtl"):
    sys.modules[name] = None
from support.host.application import MODULE_NAMES, Application
application = Application(pytest.MonkeyPatch(), pathlib.Path(sys.argv[1]))
for name in [name for name in sys.modules if name.startswith("brainshift")]:
    del sys.modules[name]
for name in MODULE_NAMES:
    application.load(name)
heavy = ("SimpleITK", "scipy", "brainshift.scene", "brainshift.io", "brainshift.numerics")
assert not [name for name in sys.modules if name.startswith(heavy)]
for name in MODULE_NAMES:
    panel = application.open(name)
application.folders.append(sys.argv[2])
panel.click("open_result")
assert panel.text("verdict").startswith("OK"), application.dialogs
application.quit()
"""


def test_cmake_hands_every_file_to_slicer(tmp_path):
    assert shutil.which("cmake"), "This test needs CMake; on Debian, install cmake."
    (tmp_path / "SlicerConfig.cmake").write_text(SLICER_CONFIG)
    build = ["cmake", "-S", ROOT, "-B", tmp_path / "build", f"-DSlicer_DIR={tmp_path}"]
    subprocess.run(build, check=True, capture_output=True)
    present = set()
    for folder, subfolders, names in os.walk(MODULE_FOLDER):
        subfolders[:] = [name for name in subfolders if not re.fullmatch(r"__pycache__|\..*|.*\.egg-info", name)]
        present |= {os.path.relpath(f"{folder}/{name}", MODULE_FOLDER) for name in names if name[0] != "."}
    assert set((tmp_path / "build" / "listed.txt").read_text().split(";")) == present - {"CMakeLists.txt"}, REMEDY


def test_the_icon_and_screenshot_that_the_catalogue_is_given_exist():
    for name in re.findall(r"_FILES_URL}/([^\"]+)", (ROOT / "CMakeLists.txt").read_text()):
        assert min(PIL.Image.open(ROOT / name).size) >= 128


def test_the_workers_packages_are_the_projects():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert packages.requirements() == project["dependencies"] + project["optional-dependencies"]["dicom"], REMEDY


def test_there_is_a_module_for_each_method():
    assert set(MODULE_NAMES) == {f"BrainShift{name.capitalize()}" for name in (*METHOD_NAMES, "registration", "export")}


@pytest.mark.parametrize("name", MODULE_NAMES)
def test_a_module_has_its_four_classes_its_description_and_its_icon(application, name):
    description, module = application.load(name).parent, importlib.import_module(name)
    assert description.title.startswith("Brain Shift")
    assert description.categories == ["Registration"]
    assert "not a medical device" in description.helpText
    assert getattr(module, f"{name}Widget").logic_class is getattr(module, f"{name}Logic")
    assert getattr(module, f"{name}Logic")().getParameterNode().GetSingletonTag() == "BrainShiftRegistration"
    test = getattr(module, f"{name}Test")
    assert any(member.startswith("test_") for member in dir(test))
    assert test.method == (getattr(module, f"{name}Widget").method or "auto")
    assert PIL.Image.open(MODULE_FOLDER / "Resources" / "Icons" / f"{name}.png").size == (128, 128)


def test_modules_start_and_show_a_result_with_only_what_slicer_bundles(tmp_path, folders):
    done = subprocess.run(
        [sys.executable, "-c", START_UP, tmp_path, folders["ok"]], cwd=ROOT / "Testing", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
