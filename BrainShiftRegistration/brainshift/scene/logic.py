"""Registration of MRML nodes, with no Qt.

from brainshift.scene.logic import Logic
run = Logic().register(fixed=getNode("Current"), moving=getNode("Pre-operative"))
getNode("Tumour").SetAndObserveTransformNodeID(run.transform.GetID())
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import slicer

from brainshift.core.errors import BrainShiftError, InputError
from brainshift.io.folders import check_destination
from brainshift.io.nrrd import read_nrrd
from brainshift.io.prepared import RECORD
from brainshift.scene import overlays, packages, plan, sample, views
from brainshift.scene.inputs import Inputs
from brainshift.scene.jobs import Job, Order, Worker
from brainshift.scene.keeping import keep_with_run
from brainshift.scene.loading import load_run
from brainshift.scene.mrml import Node, Scene, all_or_nothing
from brainshift.scene.run import Run
from brainshift.scene.sharing import EXPORT_RECORD, Sharing

__all__ = ["Job", "Logic", "Run"]

_T = TypeVar("_T")
_Path = str | os.PathLike[str]
_OTHER_PATIENT = "The scans have different DICOM patient IDs, and the user chose to go on."


class Logic:
    """Every method works on nodes as they are seen, under their parent transforms, and never changes them.

    The work runs in a worker process. A `start_` method returns its `Job` at once; the others wait.
    Bad input raises `InputError`.
    """

    def __init__(self, scene: Scene | None = None, worker: Worker | None = None) -> None:
        self.scene = scene or slicer.mrmlScene
        self.worker = worker or packages.default_worker()

    def register(self, fixed: Node, moving: Node, method: str = "auto", **options: Any) -> Run:
        """Register the pre-operative scan `moving` to the current scan `fixed`, and show the result.

        The options are `preset`, `parameters` (a dict), `moving_brain`, `moving_tumour` and `fixed_cavity` (each a
        label map, a segmentation, or a segmentation and a segment's name), `landmarks` (two point lists, the current
        scan's first), `initial` (a run), `prepared` (a folder) and `allow_different_patients`.
        """
        return self.start_register(fixed, moving, method, **options).wait()

    def start_register(self, fixed: Node, moving: Node, method: str = "auto", **options: Any) -> Job[Run]:
        inputs = Inputs(fixed=fixed, moving=moving, method=method, **options)
        inputs.check()
        notes = [_OTHER_PATIENT] if inputs.patients_differ else []

        def write(folder: Path) -> Order[Run]:
            files, frames = inputs.write(folder)
            files += ["--initial", str(inputs.initial.checked_folder())] if inputs.initial else []
            files += ["--prepared", str(Path(inputs.prepared).resolve())] if inputs.prepared else []

            def finish(_: list[str]) -> Run:
                run = keep_with_run(self.scene, folder / "result", lambda at: load_run(self.scene, at, frames, notes))
                for side, node in (("fixed", fixed), ("moving", moving)):
                    if self.scene.IsNodePresent(node):
                        run.node.SetNodeReferenceID(side, node.GetID())
                return run

            return Order([_command("register", folder / "result", *files, *inputs.method_options())], finish)

        return self._start(write)

    def start_prepare(self, moving: Node, folder: _Path, method: str = "auto", **options: Any) -> Job[Path]:
        """Do all that can be done before surgery, into a new folder that `register` takes as `prepared`."""
        inputs, destination = Inputs(moving=moving, method=method, **options), Path(folder)
        inputs.check_moving()
        check_destination(destination, RECORD, overwrite=False)

        def write(work: Path) -> Order[Path]:
            command = _command("prepare", work / "prepared", *inputs.write(work)[0], *inputs.method_options())
            return Order([command], lambda _: packages.deliver(work / "prepared", destination, RECORD))

        return self._start(write)

    def start_saliency(self, fixed: Node, moving: Node, *, allow_different_patients: bool = False) -> Job[Node]:
        """The joint saliency map of two scans as they lie now, with no registration."""
        inputs = Inputs(fixed=fixed, moving=moving, allow_different_patients=allow_different_patients)
        inputs.check_pair()

        def write(folder: Path) -> Order[Node]:
            files, frames = inputs.write(folder)

            def finish(_: list[str]) -> Node:
                jsm = frames["fixed"].image_out(read_nrrd(folder / "jsm.nrrd")[0])
                with all_or_nothing(self.scene):
                    node = overlays.add_saliency(self.scene, "Joint saliency map", jsm)
                self.show_scan(fixed, node)
                return node

            return Order([_command("jsm", folder / "jsm.nrrd", *files)], finish)

        return self._start(write)

    def start_update_plan(
        self, run: Run, nodes: Sequence[Node], *, inverse: bool = False, allow_different_patients: bool = False
    ) -> Job[list[Node]]:
        """Copies of volumes, segmentations, markups and models in the new anatomy; with `inverse`, in the old."""
        if not nodes:
            raise InputError("Choose what to carry.")
        plan.check_preoperative(run, nodes, allow_different_patients)
        return self._start(lambda folder: plan.plan_order(folder, run, list(nodes), inverse))

    def start_export(self, run: Run, folder: _Path, formats: Sequence[str], **options: Any) -> Job[list[str]]:
        """Write any of "image", "seg", "registration" and "fields". The job's result is the worker's account.

        The options are `structures`, `burn`, `axial`, `fixed_dicom`, `moving_dicom`, `new_study`, `allow_failed` and
        `allow_different_patients`.
        """
        sharing, destination = Sharing(**options), Path(folder)
        if not formats:
            raise InputError("Choose what to export.")
        sharing.check(run, formats)
        check_destination(destination, EXPORT_RECORD, overwrite=False)

        def write(work: Path) -> Order[list[str]]:
            made = work / "export"

            def finish(lines: list[str]) -> list[str]:
                packages.deliver(made, destination, EXPORT_RECORD)
                return [line.replace(str(made), str(destination)) for line in lines]

            command = ["brainshift", "export", str(run.checked_folder()), "-o", str(made), "--format", *formats]
            return Order([command + sharing.options(work, run, dicom=True)], finish)

        return self._start(write)

    def start_send(self, run: Run, address: str, called_ae: str | None = None, **options: Any) -> Job[list[str]]:
        """Send to HOST:PORT: by DICOM C-STORE if `called_ae` is given, else by OpenIGTLink, with any `points`."""
        sharing, dicom = Sharing(**options), called_ae is not None
        sharing.check(run, ("image",) if dicom else ())
        route = [f"--dicom={address}", f"--called-ae={called_ae}"] if dicom else [f"--igtl={address}"]
        command = ["brainshift", "send", str(run.checked_folder()), *route]
        return self._start(lambda work: Order([command + sharing.options(work, run, dicom=dicom)], list))

    def open_result(self, folder: _Path) -> Run:
        """Show a result folder. The folder is only read."""
        return load_run(self.scene, Path(folder))

    def runs(self) -> list[Run]:
        return Run.all(self.scene)

    def load_sample(self) -> tuple[Node, Node, Node]:
        """The current scan, the pre-operative scan and its tumour: a real brain with simulated surgery."""
        return sample.load_sample(self.scene)

    def show_scan(self, scan: Node, overlay: Node | None = None) -> None:
        """Take every run's overlays out of the views, and show this scan."""
        for run in self.runs():
            run.hide()
        views.show_layers(self.scene, scan, overlay, 0.6)

    @property
    def installed(self) -> bool:
        return packages.installed(self.worker)

    def start_install(self, wheels: _Path | None = None) -> Job[Path]:
        """Install the worker's packages into its private folder: from a folder of wheels, or else by download."""
        private = self.worker.packages
        if private is None:
            raise InputError("This worker has no private folder; install brainshift with pip.")
        source = None if wheels is None else Path(wheels).resolve()
        return Job(self.scene, self.worker, lambda folder: packages.install_order(folder, private, source))

    def start_download(self, folder: _Path) -> Job[Path]:
        """Download the wheels into a new folder, for an offline computer with the same system and Slicer."""
        return Job(self.scene, self.worker, lambda work: packages.download_order(work, Path(folder)))

    def _start(self, write: Callable[[Path], Order[_T]]) -> Job[_T]:
        if not self.installed:
            raise BrainShiftError("The worker's packages are not installed; use a panel's Install, or start_install.")
        return Job(self.scene, self.worker, write)


def _command(name: str, output: Path, *options: str) -> list[str]:
    return ["brainshift", name, "-o", str(output), *options, "--progress", "json"]
