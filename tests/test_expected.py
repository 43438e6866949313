"""Every row of the corpus's expected.csv that needs none of Storm's semantics."""

import math
from functools import cache

import pytest

import fdir
from tests.corpus import CORPUS, expected_rows

ROWS = expected_rows("core") + expected_rows("scale") + expected_rows("monitors")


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
    figure, expected = _figure(row), float(row["value"])
    if row["relation"] == "<=":
        assert figure <= expected
    elif row["relation"] == ">=":
        assert figure >= expected * (1 - float(row["tolerance"]))
    elif row["measure"] == "steady_availability" and expected < 1e-15:
        assert figure == pytest.approx(0, abs=1e-15)  # these trees end failed for good; the row holds a rounding error
    else:
        assert math.isclose(figure, expected, rel_tol=float(row["tolerance"]))
