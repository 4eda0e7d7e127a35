"""The worker's process: however it ends, nothing is left."""

import os
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import pytest

from brainshift.core.errors import BrainShiftError, InputError
from brainshift.scene import packages
from brainshift.scene.jobs import Job, Order, Worker
from brainshift.scene.mrml import nodes_of
from support.host.application import Application

# A worker that is busy, has a temporary file, and heeds no polite signal.
STUBBORN = """
import json, os, signal, tempfile, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
tempfile.mkstemp()
print(json.dumps({"stage": str(os.getpid()), "fraction": 0.4}), flush=True)
time.sleep(600)
"""


def alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True, check=False).stdout
    return state.strip()[:1] not in ("", "Z")


def start(application, code):
    worker = packages.default_worker()
    (worker.packages / "chore.py").write_text(code)
    return Job(application.scene, worker, lambda folder: Order([["chore"]], list))


@pytest.mark.parametrize("ending", ["cancel", "close", "crash"])
def test_no_process_file_or_node_outlives_a_job(application, temporary, ending):
    job = start(application, STUBBORN)
    application.run_until(lambda: job.poll() or job.fraction == 0.4)
    interpreter, nodes = int(job.stage), nodes_of(application.scene, "vtkMRMLStorableNode")
    assert alive(interpreter)
    if ending == "crash":
        os.kill(interpreter, signal.SIGKILL)
    else:
        job.cancel() if ending == "cancel" else application.scene.Clear()
    with pytest.raises(BrainShiftError, match="The worker" if ending == "crash" else "cancelled"):
        job.wait()
    application.run_until(lambda: not alive(interpreter), limit_s=30)
    assert not list(temporary.iterdir())
    assert set(nodes_of(application.scene, "vtkMRMLStorableNode")) <= set(nodes)


def test_the_worker_ends_and_clears_up_if_the_application_dies(tmp_path, temporary):
    (tmp_path / "chore.py").write_text(STUBBORN)
    code = f"""
import os, pathlib, time, types
from brainshift.scene.jobs import Job, Order, Worker
scene = types.SimpleNamespace(StartCloseEvent=0, AddObserver=lambda *_: 0)
job = Job(scene, Worker(packages=pathlib.Path({str(tmp_path)!r})), lambda folder: Order([["chore"]], list))
while not job.poll() and not job.fraction:
    time.sleep(0.02)
print(job.stage, flush=True)
os._exit(1)
"""
    environment = os.environ | {"TMPDIR": str(temporary)}
    interpreter = int(subprocess.run([sys.executable, "-c", code], capture_output=True, env=environment).stdout)
    deadline = time.monotonic() + 60
    while alive(interpreter) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not alive(interpreter)
    assert not list(temporary.iterdir())


def test_a_failure_is_told_in_the_workers_own_words(application):
    with pytest.raises(BrainShiftError, match=r"(?s)status 1.*ZeroDivisionError"):
        start(application, "1 / 0").wait()
    job = Job(application.scene, Worker(), lambda folder: Order([["brainshift", "methods", "nothing"]], list))
    with pytest.raises(InputError, match=r"^There is no method 'nothing'"):
        job.wait()


def test_packages_are_installed_only_with_consent_offline_and_ahead_of_slicers_own(tmp_path, temporary, monkeypatch):
    wheels, empty = tmp_path / "wheels", tmp_path / "empty"
    wheels.mkdir(), empty.mkdir()
    with zipfile.ZipFile(wheels / "numpy-99-py3-none-any.whl", "w") as wheel:
        wheel.writestr("numpy/__init__.py", "__version__ = 'private'")
        wheel.writestr("numpy-99.dist-info/METADATA", "Metadata-Version: 2.1\nName: numpy\nVersion: 99\n")
        wheel.writestr("numpy-99.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr("numpy-99.dist-info/RECORD", "")
    (tmp_path / "requirements.txt").write_text("numpy==99\n")
    monkeypatch.setattr(packages, "REQUIREMENTS", tmp_path / "requirements.txt")
    monkeypatch.setenv("PIP_NO_INDEX", "1")  # Even a broken guard must not reach a registry.
    application = Application(monkeypatch, tmp_path / "home", installed=False)
    panel, private = application.open("BrainShiftRegistration"), packages.default_worker().packages
    application.answers.append(False)
    panel.click("install")
    assert "numpy==99" in application.dialogs[-1][1]
    application.folders += [empty, wheels]
    panel.click("install_offline")
    assert "holds no wheels" in panel.text("status")
    assert not private.exists()
    panel.click("install_offline")
    panel.wait()
    assert panel.text("status") == "Installed."
    assert not panel["install"].isVisible()
    assert start(application, "import numpy; print(numpy.__version__)").wait() == ["private"]
    assert Path(private).is_relative_to(tmp_path / "home")
    assert not list(temporary.iterdir())
    application.quit()
