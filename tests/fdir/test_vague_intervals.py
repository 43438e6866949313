"""An interval that is one-sided or spans an order of magnitude is printed in place of its value."""

import math
from dataclasses import replace

import pytest

import fdir
from fdir.reporting.figures import Point
from fdir.wording.analysis import analysis_lines
from fdir.wording.audit import audit_lines
from fdir.wording.synthesis import synthesis_lines

TREE = "toplevel T; T or G H; G wsp A S; H wsp B S; A lambda=1; B lambda=9; S lambda=1 dorm=0;"


@pytest.mark.parametrize(
    ("within", "shown"),
    [((3.4e8, math.inf), "above 3.4e+08"), ((3.4e8, 6e18), "between 3.4e+08 and 6e+18"), ((3.4e8, 3.5e8), None)],
)
def test_an_mttf_in_each_command(within, shown):
    model, vague = fdir.parse(TREE), {"interval": within, "status": "bounded"}
    analysis, found = fdir.analyze(model, measures=["mttf"]), fdir.synthesize(model)
    lines = [
        list(analysis_lines(replace(analysis, mttf=3.4e8, statuses={"mttf": "bounded"}, **vague), None))[1],
        next(synthesis_lines(replace(found, value=3.4e8, **vague), None)),
        next(audit_lines(replace(fdir.audit(model, found.strategy), value=3.4e8, **vague), "it")),
    ]
    for line in lines:
        assert " ".join(line.split()).startswith(f"MTTF {shown or '3.4e+08'}")


def test_a_reliability_is_judged_by_its_loss():
    assert Point(1e-5, (0.0, 1e-5), "bounded").as_complement()[0] == "above 0.99999"
    assert Point(2e-20, (1e-20, 3e-20), "estimated").as_complement() == (
        "1 - 2e-20",
        "estimated: between 1 - 3e-20 and 1 - 1e-20 with 99 % confidence",
    )


def test_a_failure_that_no_run_has_seen():
    found = fdir.simulate(fdir.parse(TREE), runs=100, times=[1e-9], measures=["unreliability"])
    assert "below 0.051604" in list(analysis_lines(found, None))[1]


def test_the_advice_for_too_few_runs_works():
    model = fdir.parse("toplevel T; T and A B; A lambda=1 repair=2; B lambda=1 repair=2;")
    with pytest.raises(fdir.LimitError, match="Use fdir analyze, or at least --runs 30"):
        fdir.simulate(model, runs=5, measures=["steady_availability"])
    assert fdir.simulate(model, runs=30, measures=["steady_availability"]).steady_availability > 0.8
