"""The command, the function and the notebook, without a browser."""

import json
import math
import re
from html import unescape

import pytest
from typer.testing import CliRunner

import fdir
from fdir import report
from fdir.analysis.replay import replay_sequence
from fdir.cli.app import app
from fdir.reporting import content
from fdir.reporting.notebook import notebook_html
from fdir.reporting.outline import Outline
from synthesis.analysis.departures import find_departures
from tests import random_trees
from tests.corpus import CORPUS, needs_corpus
from tests.fdir import trees
from tests.fdir.shell import ROOT

# The tree CHOICE as a mission.
MISSION = """version: 1
lifetime: 1 h
requirement: {}
units:
  P: {{rate: 1 per h, dormancy: 0}}
  COLD: {{rate: 1 per h, dormancy: 0}}
  HOT: {{rate: 1 per h, dormancy: 1}}
blocks:
  G: {{need: 1, of: [P, COLD, HOT], standby: warm}}
"""


pytestmark = pytest.mark.usefixtures("unplotted")


def words(html):
    return " ".join(unescape(re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", html, flags=re.DOTALL)).split())


def invoked(*arguments):
    return CliRunner().invoke(app, ["report", *arguments], catch_exceptions=False).stdout


def test_the_verdict_is_for_the_strategy_that_is_given(folder):
    (folder / "m.yaml").write_text(MISSION.format(0.87))
    answer = json.loads(invoked("m.yaml", "-o", "r.html", "--json"))
    assert (answer["verdict"]["met"], answer["mission_time"], answer["single_points"]) == (False, 1, [])
    best = 1 - trees.best_choice_unreliability(1)
    page = words((folder / "r.html").read_text(encoding="utf-8"))
    assert "The requirement R(1 h) ≥ 0.87 is NOT met Under the fixed order" in page
    assert f"Under the synthesised strategy, it is met: R = {best:.6g}" in page
    fdir.synthesize(fdir.load("m.yaml")).strategy.save("s.json")
    assert f"is met: R = {best:.6g}" in invoked("m.yaml", "-o", "r.html", "--strategy", "s.json", "--time", "3h")
    assert "is met Under the given strategy" in words((folder / "r.html").read_text(encoding="utf-8"))


# Each pair survives 1 h with 2 / e if it is switched, and else with 1 / e. Only G has a monitor.
HALF_WATCHED = """version: 1
lifetime: 1 h
requirement: 0.5
units:
  U: {rate: 1 per h, dormancy: 0}
  V: {rate: 1 per h, dormancy: 0}
blocks:
  Top: {series: [G, H]}
  G: {need: 1, of: U, count: 2, standby: cold}
  H: {need: 1, of: V, count: 2, standby: cold}
monitors:
  M: {watches: [G]}
"""


def test_with_monitors_the_verdict_is_for_the_reactive_rule(folder):
    (folder / "m.yaml").write_text(HALF_WATCHED)
    never, reactive, seeing = (f"{lives * math.exp(-2):.6g}" for lives in (1, 2, 4))
    said = invoked("m.yaml", "-o", "r.html", "--no-synthesis")
    assert f"Under the reactive rule:\nThe requirement R(1 h) >= 0.5 is NOT met: R = {reactive}" in said
    page = words((folder / "r.html").read_text(encoding="utf-8"))
    assert "is NOT met Under the reactive rule" in page
    assert re.search(r'No monitor can report the failed unit in "?H"?, so', page) and "V_1 1e+09" in page
    assert f"Reliability at 1 h {reactive} exact {never} exact {seeing} exact" in page
    assert "is met" not in page and "These figures are for comparison" not in page

    answer = json.loads(invoked("m.yaml", "-o", "r.html", "--no-synthesis", "--full-observation", "--json"))
    assert (answer["verdict"], answer["baseline"], answer["single_points"]) == (None, "fixed order", [])
    page = words((folder / "r.html").read_text(encoding="utf-8"))
    assert f"Reliability {seeing} at 1 h with full observation, which cannot fly" in page
    assert "The requirement is not judged" in page and not re.search("is (NOT )?met", page)


@pytest.mark.slow
def test_a_gain_is_only_stated_against_baselines_that_can_fly():
    model = fdir.load(ROOT / "missions" / "heater.dft")
    page = words(report(model, fdir.synthesize(model).strategy, max_order=1).html)
    changes = re.findall(r"Change in unreliability (.)\S+ % given strategy against (\w+ \w+)", page)
    assert changes == [("-", "reactive rule"), ("-", "never switching")]
    assert "194.4" not in page and "against full" not in page


def test_a_tree_that_synthesis_refuses_still_has_its_report():
    model = fdir.parse("toplevel G; G csp P S; M observer G obsRate=0; P lambda=1 phases=2 repair=1; S lambda=1;")
    assert any("No strategy was synthesised" in each for each in report(model, None, 1, max_order=1).warnings)


def test_no_gain_is_claimed_only_where_it_is_known():
    standby, choice = fdir.parse(trees.STANDBY), fdir.parse(trees.CHOICE)
    optimal = "No gain: the fixed order is optimal."
    assert optimal in words(report(standby).html)
    assert optimal in words(report(standby, fdir.synthesize(standby).strategy).html)
    other_rates = fdir.synthesize(fdir.parse(trees.STANDBY.replace("lambda=1", "lambda=2"))).strategy
    assert "No gain: the unreliability at time 1 is the same" in words(report(standby, other_rates).html)
    assert "No gain" not in words(report(choice, fdir.synthesize(choice).strategy).html)
    assert "nothing to compare" in words(report(choice, synthesis=False).html)


def test_the_fixed_order_alone_has_no_section_of_its_own():
    result = fdir.synthesize(model := fdir.parse(trees.STANDBY))
    for html in (report(model).html, notebook_html(result.strategy)):
        assert "It is the fixed order alone" in words(html)
        assert not re.search('id="automata"|class="machine|Where it differs', html)


def test_waiting_is_stated_with_the_price_of_doing_without():
    model = fdir.load(ROOT / "missions" / "obc.dft")
    result = fdir.synthesize(model, "reliability", mission_time=5)
    for html in (report(model, None, 5, max_order=1).html, notebook_html(result)):
        assert re.search(
            rf"It holds failed gates back.*With --recovery corrective, {result.corrective.value:.6g}", words(html)
        )


def test_waivers_come_from_the_fmeca_and_the_page_repeats(folder):
    model = fdir.parse("toplevel T; T or A B; A lambda=1; B lambda=2;")
    fdir.fmeca(model, None, 1).save("f.csv")
    sheet = (folder / "f.csv").read_text(encoding="utf-8")
    (folder / "f.csv").write_text(sheet.replace(",,,fdir1", ",Accepted <in> review,,fdir1", 1), encoding="utf-8")
    page = report(model, None, 1, keep="f.csv")
    assert page.single_points == ["B", "A"]
    assert re.search(r'id="single-points".*Accepted &lt;in&gt; review.*id="cuts"', page.html, re.DOTALL)
    assert page.html == report(model, None, 1, keep="f.csv").html


def test_the_page_says_how_the_model_was_read(folder):
    (folder / "p.dft").write_text("param x; toplevel A; A lambda=x;")
    invoked("p.dft", "-o", "r.html", "--time", "1", "--dialect", "storm", "--param", "x=0.5")
    html = (folder / "r.html").read_text(encoding="utf-8")
    assert '"fdir simulate p.dft --dialect storm --param x=0.5 --events"' in html
    assert "Read with --dialect storm --param x=0.5" in words(html)


def test_coverage_counts_an_erlang_event_once_by_its_mean_life():
    model = fdir.parse("toplevel T; T or A B; M observer A obsRate=0; A lambda=6 phases=2; B lambda=1;")
    page = words(report(model, None, 1).html)
    assert "1 of 2 units shows in a report by itself (75 % of the failure rate). 1 never shows (25 %" in page
    assert "Looks like A 3 A A B 1 no report no report" in page


def test_what_is_beyond_the_limits_is_said(monkeypatch):
    def too_large(*_, **__):
        raise fdir.LimitError("Too large.")

    for name in ("api.cutsets", "api.importance", "api.fmeca", "api.synthesize"):
        monkeypatch.setattr(f"fdir.reporting.content.{name}", too_large)
    page = report(fdir.parse(trees.CHOICE), None, 1)
    assert (page.single_points, len(page.warnings)) == (None, 4)
    assert words(page.html).count("This could not be computed within the limits.") == 4
    assert "No strategy could be synthesised" in page.html
    assert "No single failure" not in page.html


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("choice.dft -o choice.dft", "an input of the command"),
        ("choice.dft -o standby.dft", r"written as \.html"),
        ("choice.dft -o nowhere/r.html", "folder does not exist"),
        (". -o r.html", r"has no study\.json"),
        ("choice.dft -o r.html --time 0", "above 0"),
        ("choice.dft -o r.html --max-order 0", "at least 1"),
        ("choice.dft -o r.html --strategy choice.json --full-observation", "is for the fixed order"),
        ("choice.dft -o r.html --keep none.csv", r"none\.csv"),
        ("standby.dft -o r.html --strategy choice.json", "another structure"),
    ],
)
def test_mistakes(saved, folder, arguments, message):
    with pytest.raises(fdir.ModelError, match=message):
        invoked(*arguments.split())
    assert not (folder / "r.html").exists()


def test_a_saved_study_is_read_from_its_folder_or_its_file(tmp_path):
    sample = ROOT / "tests/fdir/studies/samples/study.json"
    (tmp_path / "study.json").write_bytes(sample.read_bytes())
    invoked(str(tmp_path), "-o", str(tmp_path / "a.html"))
    invoked(str(tmp_path / "study.json"), "-o", str(tmp_path / "b.html"))
    assert "Pareto front" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()
    with pytest.raises(fdir.ModelError, match="saved results"):
        invoked(str(tmp_path), "-o", str(tmp_path / "a.html"), "--time", "3")


@needs_corpus
def test_the_satellite_has_its_nine_single_points(monkeypatch):
    monkeypatch.setattr("fdir.reporting.content.api.importance", lambda *_, **__: None)  # most of the time
    page = report(fdir.load(CORPUS / "satellite" / "satellite.dft"), None, 131400, synthesis=False, max_order=1)
    names = "BEARING_N BEARING_S BUS_BAR CROSS_STRAP TTC_ANTENNA TANK_FUEL TANK_OX OMUX PL_ANTENNA"
    assert sorted(page.single_points) == sorted(names.split())
    for figure in ("Reliability 0.855754", "Power 0.975743", "Propulsion 0.985058", "Payload 0.98746"):
        assert figure in words(page.html)


@pytest.mark.parametrize("kind", random_trees.KINDS)
def test_every_node_is_drawn_and_each_gate_opened_once(kind):
    model = fdir.parse(random_trees.random_tree(kind, 1))
    outline = Outline(model)
    boxes = [*outline.panels, *(part for link in outline.links for part in link.parts if not isinstance(part, str))]
    for box in boxes:  # grows on the way
        boxes += box.children
    assert {box.name for box in boxes} == set(model.nodes)
    opened = [(box.name, tuple(child.name for child in box.children)) for box in boxes if box.children]
    assert sorted(opened) == sorted((gate.name, gate.children) for gate in model.gates)


def test_differences_are_first_departures():
    count = 0
    for kind in ("pool", "nested", "fdep", "demand", "delay"):
        model = fdir.parse(random_trees.random_tree(kind, 2, repair=kind == "nested"))
        strategy = fdir.synthesize(model).strategy
        for each in find_departures(model, strategy.network, 8).departures:
            events = ",".join(
                x for event in each.events for x in (*event.failed, *(f"repair:{y}" for y in event.repaired))
            )
            (*agreed, ours), (*same, classic) = (
                replay_sequence(model, side, events).steps for side in (strategy, None)
            )
            assert [step.spares_in_use for step in agreed] == [step.spares_in_use for step in same]
            assert (set(ours.actions), classic.actions) == (set(each.actions), each.classic_actions)
            assert ours.spares_in_use != classic.spares_in_use
            count += 1
    assert count > 10


def test_notebooks_show_models_strategies_and_results():
    model = fdir.parse(trees.CHOICE)
    result = fdir.synthesize(model)
    for value, expected in [
        (model, "G SPARE P P λ 1 1 COLD λ 1, cold 2 HOT λ 1, hot"),
        (result, "MTTF 2.5 with the synthesised strategy (optimal), 2.25 with the fixed order"),
        (result.strategy, "claim HOT"),
        (fdir.synthesize(model, minimize="orthogonal").strategy, "P fails claim HOT for G"),
        (fdir.analyze(model, result.strategy, [2, 1, 3]), "Analysis MTTF 2.5 exact"),
        (fdir.analyze(model, result.strategy, failed=["P"]), "From here on: P failed; G on HOT"),
        (fdir.audit(model, result.strategy), "2.5"),
        (fdir.load_study(ROOT / "tests/fdir/studies/samples"), "Gain per kg"),
        (fdir.cutsets(model), "P, COLD, HOT 3"),
        (fdir.importance(model, None, 1), "Birnbaum"),
        (fdir.fmeca(model, None, 1), "Claim COLD for G"),
    ]:
        html = notebook_html(value)
        assert expected in words(html)
        assert "<script" not in html
        assert "Under the fixed order" not in html or value.baseline
        assert "Under the None" not in html
        style = re.sub(r"/\*.*?\*/", "", re.search(r"<style>(.*?)</style>", html, re.DOTALL)[1])
        assert all(
            each.strip().startswith(".fdir") for rule in re.findall(r"([^{}]*)\{", style) for each in rule.split(",")
        )


def test_in_a_large_tree_a_subsystem_keeps_its_strategy_after_the_loss_and_says_so(monkeypatch, unplotted):
    """G takes the hot spare first. By itself, it is then a hot pair with a cold spare."""
    model = fdir.parse(
        "toplevel T; T or G X; G wsp A C H; X or Y; Y lambda=3;A lambda=1 dorm=0; C lambda=1 dorm=0; H lambda=1 dorm=1;"
    )
    strategy, note = fdir.synthesize(model).strategy, "For G, the strategy is taken to act even then."
    assert note not in report(model, strategy, 1).html
    monkeypatch.setattr(content, "_MOST_TIED_EVENTS", 0)
    page = report(model, strategy, 1).html
    assert note in page and f"{2 / math.e + math.exp(-2):.6f}" in page
