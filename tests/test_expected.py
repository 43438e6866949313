"""Every row of the corpus's two expected.csv that the product covers, but for those that need Storm's semantics."""

import json
import shlex
import shutil
from functools import cache

import pytest

import fdir
from benchmarks.cases import holds
from tests.corpus import CORPUS, expected_rows
from tests.fdir.shell import invoke

ROWS = [row for needs in ("core", "scale", "monitors", "defaults", "rules") for row in expected_rows(needs)]
CASES = [row for needs in ("defaults", "rules", "time", "escalation") for row in expected_rows(needs, "cases")]
CASES += [row for row in expected_rows("scale", "cases") if "long_tail" not in row["command"]]


@cache
def _synthesis(file, dialect, recovery, objective, time=None):
    return fdir.synthesize(fdir.load(CORPUS / file, dialect), objective, recovery, mission_time=time)


def _figure(row):
    file, dialect, strategy, measure = row["file"], row["dialect"] or None, row["strategy"], row["measure"]
    times = [float(row["time"])] if row["time"] else []
    if strategy == "classic":
        result = fdir.analyze(fdir.load(CORPUS / file, dialect), times=times, measures=[measure])
        assert result.status == "exact"
        return result.unreliability[0] if times else getattr(result, measure)
    if measure == "least_unreliability":
        return _synthesis(file, dialect, strategy, "reliability", times[0]).least_loss
    recovery = "global" if strategy == "monitored" else strategy
    result = _synthesis(file, dialect, recovery, "availability" if measure == "steady_availability" else "mttf")
    assert result.status == "optimal" or (strategy == "monitored" and result.status == "bounded")
    return result.automaton.states if measure == "automaton_states" else result.value


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['file']}-{row['strategy']}-{row['measure']}")
def test_row(row):
    if row["measure"] == "error":
        with pytest.raises(fdir.ModelError, match=row["value"]):
            fdir.load(CORPUS / row["file"], row["dialect"] or None)
        return
    if row["measure"] == "steady_availability" and row["relation"] == "=" and float(row["value"]) < 1e-15:
        assert _figure(row) == pytest.approx(0, abs=1e-15)  # these trees end failed; the row holds a rounding error
    else:
        _assert_holds(_figure(row), row)


@pytest.mark.parametrize("row", CASES, ids=lambda row: f"{row['command']}-{row['key']}")
def test_case(row, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(CORPUS / "cases", tmp_path / "cases"))
    *earlier, last = map(shlex.split, row["command"].split("&&"))
    for words in earlier:
        invoke(*words)
    if row["key"] == "error":
        with pytest.raises(fdir.ModelError) as raised:
            invoke(*last)
        assert row["value"] in str(raised.value)
    else:
        _assert_holds(eval(row["key"], json.loads(invoke(*last, "--json"))), row)


def _assert_holds(figure, row):
    assert holds(figure, row), figure
