"""The Galileo spelling of commands, switch-overs, imperfect monitors and service."""

from pathlib import Path

import pytest

from nddft.errors import ModelError
from nddft.formats.galileo import parse_galileo, write_galileo
from nddft.model import Command, Demand, FalseAlarms

TEXT = (Path(__file__).parent / "samples" / "escalation.dft").read_text()


def test_each_statement_gives_its_element():
    tree = parse_galileo(TEXT)
    assert tree.commands["Safe"] == Command(("SEU",), ("B",), ("Obc",), 1.0, (Demand("SEU", ("Sides",)),))
    assert (tree.commands["Reboot"].success, tree.nodes["Reboot"].repair) == (0.9, 10)
    assert (tree.switch_overs, tree.nodes["Switching"].repair) == ({"Sides": "Switching"}, 2)
    (dog,) = tree.monitors
    assert (dog.watched, dog.faults, dog.coverage, dog.false_alarms) == (
        ("Out",),
        ("HW",),
        0.95,
        FalseAlarms(0.04, 0.01),
    )
    assert tree.service == (("Obc", 3), ("A", 1))
    assert not tree.warnings
    assert parse_galileo(write_galileo(tree)) == tree


def test_attributes_stand_anywhere_and_a_quoted_name_is_no_keyword():
    other = TEXT.replace('takes=0.1 success=0.9 clears "SEU"', "\n  CLEARS SEU\n  success=9/10\n  takes=0.1")
    assert parse_galileo(other) == parse_galileo(TEXT)
    assert parse_galileo(TEXT.replace('"SEU"', '"holds"')).commands["Safe"].clears == ("holds",)


def test_an_operation_below_a_cold_spare_needs_no_dormancy():
    assert not parse_galileo(TEXT.replace('"B" lambda', '"B" or "C" "Reboot"; "C" lambda')).warnings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("takes=0.1 ", "", ':11: "Reboot" needs the mean time'),
        ("takes=0.1", "takes=0", ':11: "Reboot" has takes=0, which must be above 0'),
        ("takes=0.1", "takes=1 takes=2", ":11: .*takes= twice"),
        ("0.9 clears", "0.9", ':11: .*"SEU" where it needs clears, reveals or holds'),
        ("success=0.9", "success=90", ":11: .*at most 1"),
        ('0.9 clears "SEU"', '0.9 clears "SUE"', ':11: .*"SUE" .* is not defined'),
        ('0.9 clears "SEU"', '0.9 clears "A"', ":11: .*only basic events"),
        ('holds "Obc"', 'holds "Out"', ":12: .*neither a grace nor a delay"),
        ('0.5 "Sides"', "0.5", ":10: .*one spare gate"),
        ('0.5 "Sides"', '0.5 "Out"', ":10: .*no spare gate"),
        (" lasts=0.01", "", ":13: .*falseAlarms= lasts="),
        ("coverage=0.95", "coverage=95", ":13: .*at most 1"),
        ('"A" service=1', '"Sdies" service=1', ':15: .*Did you mean "Sides"'),
        ('"A" service=1', '"Obc" service=1', ":15: .*twice"),
        ('"A" service=1', '"A" service=0', ":15: .*above 0"),
        ('"A" service=1', '"Safe" service=1', "delivers no service"),
        ('"A" service=1', '"A" service=1 "B"', ":15: .*statement of its own"),
        ("service=3;", "service=3", ":14: A semicolon is missing"),
        ('"A" service=1', 'P phase start=0; P off "Safe"', ":15: .*started by an action"),
    ],
)
def test_a_mistake(old, new, message):
    with pytest.raises(ModelError, match=message):
        parse_galileo(TEXT.replace(old, new))
