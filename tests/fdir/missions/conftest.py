import pytest

import fdir

HEAD = """version: 1
lifetime: 1000 h
units:
  U: {rate: 1e-3 per h, dormancy: 0.2, mass: 2 kg, power: 10 W, cost: 5 kEUR}
  V: {rate: 5e-4 per h, dormancy: 0.2, mass: 1 kg, power: 1 W}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """A mission with this top block, on line 7, and the units U and V, which fail 1 and 0.5 times in its life."""
    monkeypatch.chdir(tmp_path)

    def loading(top, rest="", units=""):
        (tmp_path / "m.yaml").write_text(f"{HEAD}{units}blocks:\n  Top: {{{top}}}\n{rest}\n", encoding="utf-8")
        return fdir.load("m.yaml")

    return loading
