import csv
import io
import re

import pytest

import fdir
from recovery_automata.export import EXPORTS
from recovery_automata.export.pus import export_pus
from recovery_automata.strategy import Strategy
from synthesis.networks import network_of
from tests.recovery_automata.export.test_binding import ROWS
from tests.recovery_automata.strategies import ODD_NAMES, ORIGIN, SAMPLES, clocked, named, prober, satellite


def sheets(strategy, **options):
    files = export_pus(strategy, "s", **options)
    return [list(csv.reader(io.StringIO(files[f"s_pus_{name}.csv"])))[1:] for name in ("events", "sequences")]


def test_the_table_is_started_before_its_event_actions_and_monitors_are_enabled():
    steps = csv.DictReader(io.StringIO(export_pus(clocked(), "s")["s_pus_start.csv"]))
    assert [step["request"] for step in steps] == ["TC[8,1]", "TC[19,8]", "TC[19,4]", "TC[12,15]", "TC[12,1]"]


def test_the_definitions_carry_the_ids_of_the_binding(tmp_path):
    (tmp_path / "ids.csv").write_text(ROWS)
    events, sequences = sheets(clocked(), binding=str(tmp_path / "ids.csv"))
    assert events == [
        [f"event {name}", number, f"when {name} fails", "on_failure"]
        for name, number in zip("ABC", ["4097", "4098", "0"], strict=True)
    ]
    assert [row[2:] for row in sequences if row[:2] == ["claim C for G", "9"]] == [
        ["1", "TC[12,2]", "disable the monitors of the IDs 4097 4098 0"],
        ["2", "mission", "switch off A or B (whichever G uses)"],
        ["3", "mission", "switch on C for G and wait until it has settled"],
        ["4", "TC[12,1]", "enable the monitors of the IDs 4097 4098 0"],
        ["5", "TC[8,1]", "on_sequence_end"],
    ]
    assert [row[4][:13] for row in sequences if row[:2] == ["free B from G", "8"] and row[3] == "mission"] == [
        "switch off B",
        "switch on A f",
    ]


def test_repairs_and_monitors_are_reported_both_ways_and_a_delay_one_way():
    conditions = {row[2]: row[3] for strategy in (satellite(), prober()) for row in sheets(strategy)[0]}
    assert conditions["when CPU_B is repaired"] == conditions["when Link is seen working"] == "on_repair"
    assert [each for each in conditions if "Grace" in each] == ["when Grace expires"]


def test_repairs_are_reported_if_the_tree_has_any_although_no_machine_reads_one():
    for repair, functions in (("", {"on_failure"}), ("repair=1", {"on_failure", "on_repair"})):
        tree = fdir.parse(f"toplevel G; G csp A B; A lambda=1 {repair}; B lambda=1;")
        assert {row[3] for row in sheets(Strategy(network_of(tree), ORIGIN))[0]} == functions


def test_a_command_and_a_switch_over_report_their_ends_from_their_sequences(tmp_path):
    strategy = fdir.load_strategy(SAMPLES / "version-6-ladder.json")
    template = EXPORTS["c"](strategy, "s", tick="1s")["s_binding.csv"]
    bound = template.replace("start Reboot,5,", "start Reboot,0x50,").replace("event Reboot,3,", "event Reboot,77,")
    (tmp_path / "ids.csv").write_text(bound)
    events, sequences = sheets(strategy, binding=str(tmp_path / "ids.csv"))
    assert {row[0] for row in events} == {"event Obc_outage"}
    assert [row[4] for row in sequences if row[:2] == ["start Reboot", "80"]] == [
        "start Reboot",
        "on_sequence_end",
        "wait until Reboot has ended",
        "on_repair with the ID 77, for the end of Reboot",
    ]
    assert [row[4] for row in sequences if row[0].startswith("claim")][-3:] == [
        "on_sequence_end",
        "wait until it has settled",
        "on_repair with the ID 2, for the end of Obc_SWITCHING",
    ]


@pytest.mark.parametrize("name", ODD_NAMES)
def test_no_name_becomes_a_formula(name):
    pieces = re.split(r"[,;\t\n]", "".join(export_pus(named(name), "s").values()))
    assert not [piece for piece in pieces if piece.lstrip('" ').startswith(tuple("=+-@"))]
