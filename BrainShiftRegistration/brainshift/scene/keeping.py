"""A run's result folder is temporary: it goes when the run leaves the scene, or the application ends."""

from __future__ import annotations

import atexit
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from brainshift.scene.mrml import Scene
from brainshift.scene.run import Run


def keep_with_run(scene: Scene, result: Path, load: Callable[[Path], Run]) -> Run:
    """Only a folder that is made here is ever deleted, never one that a saved scene names."""
    home = Path(tempfile.mkdtemp(prefix="brainshift-result-"))
    observers: list[int] = []

    def discard() -> None:
        for observer in observers:
            scene.RemoveObserver(observer)
        atexit.unregister(discard)
        shutil.rmtree(home, ignore_errors=True)

    try:
        run = load(result.rename(home / "result"))
    except BaseException:
        discard()
        raise

    def discard_if_gone(*_: object) -> None:
        if not scene.IsNodePresent(run.node):
            discard()

    observers += [scene.AddObserver(event, discard_if_gone) for event in (scene.NodeRemovedEvent, scene.EndCloseEvent)]
    atexit.register(discard)
    return run
