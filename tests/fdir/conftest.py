import pytest

import fdir
from tests.fdir import trees


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working directory, with a file for each tree."""
    for name in ("CHOICE", "STANDBY", "ENDLESS", "MONITORED", "VAST"):
        (tmp_path / f"{name.lower()}.dft").write_text(getattr(trees, name))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def saved(folder):
    """The best strategy for choice.dft."""
    fdir.synthesize(fdir.load("choice.dft")).strategy.save("choice.json")
    return "choice.json"
