import tempfile

import pytest

from brainshift.scene.bundle import BareScene
from brainshift.scene.jobs import Worker
from brainshift.scene.logic import Logic
from support import scenes
from support.host.application import Application
from support.host.rendering import SliceView


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """Where the product's temporary files go, to be checked for strays."""
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    return tmp_path / "temporary"


@pytest.fixture
def bare(temporary):
    made = BareScene()
    yield made
    made.scene.Clear()


@pytest.fixture
def logic(bare):
    return Logic(bare.scene, Worker())


@pytest.fixture
def view(bare):
    made = SliceView(bare)
    yield made
    made.close()


@pytest.fixture
def application(tmp_path, temporary, monkeypatch):
    made = Application(monkeypatch, tmp_path / "home")
    yield made
    made.quit()


@pytest.fixture(scope="session")
def folders(tmp_path_factory):
    """A hand-made result folder for each verdict."""
    home = tmp_path_factory.mktemp("results")
    return {name: scenes.written(scenes.full_result(verdict=name), home / name) for name in ("ok", "check", "failed")}
