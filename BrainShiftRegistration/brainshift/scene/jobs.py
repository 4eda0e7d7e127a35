"""Work in another process, which the caller polls. There is no thread, since Slicer starves those while it idles."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from brainshift.core.errors import BrainShiftError, InputError
from brainshift.core.progress import Listener
from brainshift.scene.mrml import Scene

_T = TypeVar("_T")
_HERE = Path(__file__).resolve().parent
_MESSAGE = "brainshift: "
_WARNING = f"{_MESSAGE}Warning: "
_BAD_INPUT = 2


@dataclass(frozen=True)
class Worker:
    """The interpreter that does the work, and the private folder of packages that comes first on its path."""

    python: str = sys.executable
    packages: Path | None = None


@dataclass(frozen=True)
class Order(Generic[_T]):
    """Each command is a module and its arguments. `finish` gets the lines that they printed for the user."""

    commands: Sequence[Sequence[str]]
    finish: Callable[[list[str]], _T]


class Job(Generic[_T]):
    """Call `poll` until it is true and read `result`, or call `wait`. Closing the scene cancels the job.

    However it ends, its process and its temporary folder are gone.
    """

    result: _T

    def __init__(self, scene: Scene, worker: Worker, write: Callable[[Path], Order[_T]]) -> None:
        self.stage, self.fraction, self.cancelled = "Starting", 0.0, False
        self.folder = Path(tempfile.mkdtemp(prefix="brainshift-"))
        self._scene, self._command, self._read = scene, 0, 0
        self._lines: list[str] = []
        self._processes: list[subprocess.Popen[bytes]] = []
        self._end = weakref.finalize(self, _clean_up, self._processes, self.folder)
        self._observer = scene.AddObserver(scene.StartCloseEvent, lambda *_: self.cancel())
        try:
            self._order = write(self.folder)
            self._processes.append(_launch(worker, self._order.commands, self.folder))
        except BaseException:
            self.cancel()
            raise

    @property
    def running(self) -> bool:
        return self._end.alive

    @property
    def warnings(self) -> list[str]:
        """What the worker warned of, each once."""
        lines = (line.strip().replace(f"{self.folder}{os.sep}", "") for line in self._lines)
        return list(dict.fromkeys(line for line in lines if line.startswith("Warning: ")))

    def working(self) -> bool:
        """Bring `stage` and `fraction` up to date, and say whether the process is still at work."""
        if not self.running:
            return False
        status = self._processes[0].poll()
        self._read_progress()
        return status is None

    def poll(self) -> bool:
        """True once the job is over and its result is in the scene. A failure raises BrainShiftError, once."""
        if self.working():
            return False
        if not self.running:
            return True
        status = self._processes[0].returncode
        try:
            errors = (self.folder / "errors.txt").read_text(encoding="utf-8", errors="replace").splitlines()
            if status:
                raise _failure(status, [line for line in errors if not line.startswith(_WARNING)], self.folder)
            self._lines += [line.removeprefix(_MESSAGE) for line in errors if line.startswith(_WARNING)]
            self.result = self._order.finish(self._lines)
        finally:
            self._close()
        return True

    def wait(self, progress: Listener | None = None) -> _T:
        try:
            while not self.poll():
                if progress:
                    progress(self.stage, self.fraction)
                time.sleep(0.05)
        finally:
            self.cancel()
        if self.cancelled:
            raise BrainShiftError("The work was cancelled.")
        return self.result

    def cancel(self) -> None:
        if self.running:
            self.cancelled = True
            self._close()

    def _close(self) -> None:
        self._scene.RemoveObserver(self._observer)
        self._end()

    def _read_progress(self) -> None:
        with (self.folder / "output.txt").open("rb") as stream:
            stream.seek(self._read)
            whole_lines = b"".join(stream.read().rpartition(b"\n")[:2])
        self._read += len(whole_lines)
        for line in whole_lines.decode(errors="replace").splitlines():
            if line.startswith('{"command":'):
                self._command = json.loads(line)["command"]
            elif line.startswith('{"stage":'):
                report = json.loads(line)
                self.stage = report["stage"]
                self.fraction = (self._command + report["fraction"]) / len(self._order.commands)
            else:
                self._lines.append(line)


def _launch(worker: Worker, commands: Sequence[Sequence[str]], folder: Path) -> subprocess.Popen[bytes]:
    path = [str(place) for place in (_HERE.parents[1], worker.packages) if place]
    order = {"path": path, "application": os.getpid(), "commands": commands}
    (folder / "order.json").write_text(json.dumps(order), encoding="utf-8")
    # The worker's own temporary files go where a cancel deletes them.
    environment = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(folder)) | {"PYTHONIOENCODING": "utf-8"}
    with (folder / "output.txt").open("wb") as output, (folder / "errors.txt").open("wb") as errors:
        return subprocess.Popen(
            [worker.python, str(_HERE / "worker_main.py"), str(folder / "order.json")],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors,
            env=environment,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )


def _clean_up(processes: list[subprocess.Popen[bytes]], folder: Path) -> None:
    """Ends the whole tree of processes: behind the launcher runs the real interpreter."""
    for process in processes:
        if sys.platform != "win32":
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
        elif process.poll() is None:
            command = ["taskkill", "/F", "/T", "/PID", str(process.pid)]
            subprocess.run(command, capture_output=True, check=False, creationflags=subprocess.CREATE_NO_WINDOW)
        process.wait()
    # A killed interpreter may still finish a write, or on Windows hold a file, for a moment.
    for _ in range(10):
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            break
        time.sleep(0.1)


def _failure(status: int, errors: list[str], folder: Path) -> BrainShiftError:
    """The worker's own sentence if it left one, without the temporary folder that means nothing to the user."""
    start = next((number for number, line in enumerate(errors) if line.startswith(_MESSAGE)), None)
    if start is not None:
        message = "\n".join(errors[start:]).removeprefix(_MESSAGE).replace(f"{folder}{os.sep}", "")
        return InputError(message) if status == _BAD_INPUT else BrainShiftError(message)
    if status < 0:
        return BrainShiftError(f"The worker was stopped by signal {-status}; the computer may be out of memory.")
    last = [line.strip() for line in errors if line.strip()][-3:]
    return BrainShiftError("\n".join([f"The worker failed with status {status}.", *last]))
