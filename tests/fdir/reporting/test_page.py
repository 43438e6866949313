"""Pages in headless Chromium. The `opened` fixture fails a test whose page logs or fetches anything."""

import csv
import json
import math
import shlex
from pathlib import Path

import pytest

import fdir
from fdir import report
from tests.fdir import trees
from tests.fdir.shell import ROOT
from tests.synthesis.epochs.strategies import hot_then_cold

NAMES = [
    "<img src=x onerror=alert(1)>",
    "</script><script>alert(2)</script>",
    "=1+1 & <!-- '{{7}}' $x^$",
    "__proto__",
    "<b>é</b>",
]


@pytest.fixture(scope="module")
def obc():
    model = fdir.load(ROOT / "missions" / "obc.dft")
    strategy = fdir.synthesize(model).strategy
    return model, strategy, report(model, strategy, 5).html


def box(tab, name):
    return tab.locator(".tree .box").filter(has=tab.get_by_text(name, exact=True)).first


def click(tab, *names):
    for name in names:
        box(tab, name).dispatch_event("click")


def texts(tab, selector):
    return tab.locator(selector).all_text_contents()


def failed(tab):
    return set(texts(tab, '.tree [data-status="failed"] b'))


def saved(tab, table, kind):
    with tab.expect_download() as download:
        tab.locator(f".sheet:has(#{table}) [data-save={kind}]").dispatch_event("click")
    return Path(download.value.path()).read_text(encoding="utf-8-sig")


def test_clicks_give_the_runtimes_actions(opened, obc):
    _, strategy, html = obc
    tab, controller, actions = opened(html), strategy.controller(), []
    for name in ("MEM_A", "MEM_PROG", "MEM_WARM", "CPU_A"):
        box(tab, name).click()
        actions += controller.step({name})
        assert texts(tab, "#walk-log .action") == list(map(str, actions))
    assert len(actions) == 3
    assert failed(tab) == {"MEM_A", "StoreA", "RecorderA", "MEM_PROG", "MEM_WARM", "CPU_A"}
    assert set(texts(tab, ".tree .in-use > .box b")) == set(controller.positions.values())
    assert tuple(map(int, texts(tab, ".automaton .current + text"))) == controller.machine_states
    assert shlex.split(tab.text_content("#walk-command"))[-1] == "MEM_A,MEM_PROG,MEM_WARM,CPU_A"
    click(tab, "CPU_B")
    assert tab.text_content("#walk-top") == "DataHandling has failed"
    tab.click("#walk-undo")
    assert tab.text_content("#walk-top") == "DataHandling works"
    tab.select_option("#walk-choice", "classic")
    assert texts(tab, "#walk-log .action")[:2] == ["claim MEM_COLD for StoreA", "claim MEM_WARM for ProgramMemory"]
    tab.click("#walk-reset")
    click(tab, "CPU_B")
    assert (failed(tab), tab.text_content("#walk-message")) == (
        set(),
        "CPU_B cannot fail now: it is cold and switched off.",
    )


def test_each_listed_sequence_can_be_shown(opened, obc):
    tab = opened(obc[2])
    assert tab.locator("#cut-sets .play").count() == len(fdir.cutsets(*obc[:2]).cutsets) > 3
    for button in tab.locator("#cut-sets .play").all():
        button.dispatch_event("click")
        assert texts(tab, "#walk-top, #walk-message") == ["DataHandling has failed", ""]
    row = tab.locator("#differences tbody tr").first
    row.locator(".play").click()
    assert row.locator("td").all_text_contents() == [
        "MEM_PROG fails",
        *texts(tab, "#walk-log .action"),
        "claim MEM_COLD for ProgramMemory",
    ]


def test_tables_sort_by_value_and_are_saved_with_all_digits(opened, obc):
    tab, units = opened(obc[2]), fdir.importance(*obc[:2], 5).units
    for sign in (-1, 1):
        tab.click("#importance th:has-text('Birnbaum')")
        rows = json.loads(saved(tab, "importance", "json"))
        assert [row["Birnbaum"] for row in rows] == sorted((each.birnbaum for each in units), key=lambda x: sign * x)
        assert texts(tab, "#importance td:first-child") == [row["Unit"] for row in rows]
    tab.click("#importance th:has-text('Unit')")
    rows = list(csv.DictReader(saved(tab, "importance", "csv").splitlines()))
    assert [row["Unit"] for row in rows] == sorted(each.event for each in units)
    assert {row["Unit"]: float(row["q"]) for row in rows} == {each.event: each.probability for each in units}


def test_numbers_sort_across_exponents_with_infinity(opened, unplotted):
    model = fdir.parse("toplevel T; T and A X; X or B C; A lambda=1e-7; B lambda=0.02; C lambda=9e-5;")
    tab = opened(report(model, None, 1).html)
    tab.click("#importance th:text('q'), #importance th:has(:text-is('q'))")
    assert texts(tab, "#importance td:first-child") == ["B", "C", "A"]
    tab.click("#importance th:has-text('RRW')")
    assert [(row["Unit"], row["RRW"] == "inf") for row in json.loads(saved(tab, "importance", "json"))] == [
        ("A", True),
        ("B", False),
        ("C", False),
    ]


def test_nothing_is_cut_off_on_a_phone_or_on_paper(opened, obc):
    tab = opened(obc[2])
    overflow = (
        "(tables) => tables.map((each) => each.getBoundingClientRect().right).filter((right) => right > innerWidth)"
    )
    tab.set_viewport_size({"width": 400, "height": 800})
    assert tab.evaluate("document.documentElement.scrollWidth") <= 400
    tab.emulate_media(media="print")
    for width, selector in ((700, "section:not(.wide) :is(table, svg, .box)"), (1030, ".wide table")):  # A4
        tab.set_viewport_size({"width": width, "height": 800})
        assert tab.eval_on_selector_all(selector, overflow) == []
    assert tab.locator("nav, .tools, .play, aside").locator("visible=true").count() == 0


def test_names_with_markup_stay_text(opened, unplotted, tmp_path):
    gate, primary, single, spare, top = NAMES
    path = tmp_path / "<i>'.dft"
    path.write_text(
        f'toplevel "{top}"; "{top}" or "{gate}" "{single}"; "{gate}" wsp "{primary}" COLD "{spare}";'
        f'"{primary}" lambda=1; COLD lambda=1 dorm=0; "{spare}" lambda=1 dorm=1; "{single}" lambda=0.1;',
        encoding="utf-8",
    )
    page = report(fdir.load(path), None, 1)
    tab = opened(page.html)
    click(tab, primary)
    assert texts(tab, "#walk-log .action") == [f"claim {spare} for {gate}"]
    assert set(texts(tab, ".tree .box b")) == {*NAMES, "COLD"}
    assert shlex.split(tab.text_content("#walk-command"))[2::4] == [path.name, primary]
    assert (tab.text_content("h1"), tab.title()) == (top, f"{top}: reliability review")
    assert texts(tab, "#single-points td:first-child, #subsystems td:first-child") == [gate, single]
    assert (tab.locator("img, h1 b, header i").count(), tab.locator("script").count()) == (0, 2)
    assert saved(tab, "single-points", "csv").splitlines()[1].startswith(f'"\'{single}"')
    assert tab.evaluate("csvCell('x;=A1, -B')") == "\"x;'=A1, '-B\""
    assert texts(tab, "#fmeca .marked td:nth-child(2)") == [single]
    model = fdir.load(path)
    shown = [model, result := fdir.synthesize(model), result.strategy, fdir.cutsets(model), fdir.fmeca(model, None, 1)]
    tab = opened("<meta charset=utf-8><link rel=icon href=data:,>" + "".join(x._repr_html_() for x in [*shown, page]))
    assert (tab.locator("img, script, b b").count(), tab.locator(".fdir").count()) == (0, len(shown))
    frame = tab.frame_locator("iframe")
    frame.locator("nav a[href='#tree']").click()
    assert frame.locator("#walk-top").text_content() == f"{top} works"


def test_demands_repairs_and_epochs_are_offered(opened, unplotted):
    model = fdir.parse(
        "toplevel G; G wsp P HOT COLD; COLD or C START; "
        "P lambda=1 repair=1; HOT lambda=1 dorm=1; C lambda=1 dorm=0; START prob=0.1;"
    )
    tab = opened(report(model, hot_then_cold(model, 0.5), 1).html)
    tab.click("#walk-next :text('Wait for epoch 1, at time 0.5')")
    click(tab, "P")
    assert texts(tab, "#walk-log .action") == ["claim COLD for G"]
    tab.click("#walk-next :text('START fails on this demand')")
    assert failed(tab) == {"P", "START", "COLD", "G"}
    click(tab, "P")
    assert failed(tab) == {"START", "COLD", "G"}
    tab.select_option("#walk-choice", "classic")
    assert texts(tab, "#walk-log .action") == ["claim HOT for G"]
    assert "START cannot fail now" in tab.text_content("#walk-message")
    assert "epoch 1 begins, then P fails" in texts(tab, "#differences td")


def test_monitors_report_late_and_their_coverage_is_shown(opened, unplotted):
    model = fdir.parse(
        "toplevel T; T or D X; D delay=0.5 G; G csp P S; M observer G obsRate=4; P lambda=1; S lambda=1; X lambda=0.5;"
    )
    strategy = fdir.synthesize(model, min_timeout=1e3).strategy
    tab = opened(report(model, strategy, 1).html)
    assert "2 of 3 units can show in a report, with 80 % of" in tab.inner_text("#detection .lead")
    assert texts(tab, "#coverage .marked td:first-child") == ["X"]
    assert json.loads(saved(tab, "watched", "json"))[0]["Time to observation"] == pytest.approx(1 / 4)
    assert texts(tab, "#differences td") == ["P fails", "do nothing", "claim S for G"]
    assert texts(tab, "#rates td:first-child") == ["D", "M"]
    click(tab, "P")
    assert (failed(tab), texts(tab, "#walk-next button")[:2]) == ({"P", "G"}, ["D expires", "G is reported"])
    tab.click("#walk-next :text('G is reported')")
    assert (failed(tab), texts(tab, "#walk-log .action")) == ({"P"}, ["claim S for G"])
    for button in tab.locator("#cut-sets .play").all():
        button.dispatch_event("click")
        assert texts(tab, "#walk-top, #walk-message") == ["T has failed", ""]
    assert tab.locator("#cut-sets .play").count() == 2


def test_the_figures_are_the_closed_forms(opened):
    tab = opened(report(fdir.parse(trees.CHOICE)).html)
    assert "for time 1." in tab.text_content(".warnings")
    assert texts(tab, ".comparison tr:has(:text('MTTF')) td") == ["2.25 exact", "2.5 exact", "+11.1 %"]
    assert texts(tab, "#differences td") == ["P fails", "claim HOT for G", "claim COLD for G"]
    assert tab.locator("#reliability svg.plot:visible").count() == 2
    points = [row for row in json.loads(saved(tab, "curves", "json")) if row["Under"] == "strategy"]
    assert len(points) == 41
    for row in points:
        assert row["Unreliability"] == pytest.approx(trees.best_choice_unreliability(row["Time"]), rel=1e-7, abs=1e-15)


def test_a_subsystem_is_taken_with_its_feed(opened, unplotted):
    model = fdir.parse(
        "toplevel T; T or X Y; X and A B; Y or C; F fdep Z A B; A lambda=1; B lambda=1; C lambda=2; Z lambda=0.5;"
    )
    rows = json.loads(saved(opened(report(model, None, 1).html), "subsystems", "json"))
    assert {row["Subsystem"]: row["R, fixed order"] for row in rows} == pytest.approx(
        {"X": math.exp(-0.5) * (1 - math.expm1(-1) ** 2), "Y": math.exp(-2)}
    )


def test_a_study(opened, tmp_path):
    (tmp_path / "m.yaml").write_text(
        "version: 1\nlifetime: 1000 h\nrequirement: 0.9\nunits:\n  PUMP: {rate: 3e-4 per h, mass: 3 kg}\n"
        "blocks:\n  Pumps: {need: 1, of: PUMP, count: 1, standby: cold}\n"
    )
    (tmp_path / "s.yaml").write_text(
        f"version: 1\nname: {json.dumps(NAMES[1])}\nmission: m.yaml\noptions:\n  Pumps: {{count: [1, 2, 3]}}\n"
    )
    tab = opened(report(fdir.study(tmp_path / "s.yaml", tmp_path / "out", workers=0)).html)
    assert texts(tab, "h1, .verdict h2") == [NAMES[1], "Design 2 is the lightest that meets R(1000 h) ≥ 0.9"]
    assert "Lightest compliant: design 2" in tab.text_content(".front svg")
    tab.click("#front th:has-text('Mass')")
    rows = json.loads(saved(tab, "front", "json"))
    assert [(row["Mass (kg)"], row["Reliability"]) for row in rows] == [
        (mass, pytest.approx(math.exp(-0.3) * terms)) for mass, terms in ((9, 1.345), (6, 1.3), (3, 1))
    ]
