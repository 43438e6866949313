"""Commands and switch-overs in the runtime with monitors."""

import random
from copy import deepcopy
from dataclasses import replace

import pytest

import fdir
from fdir.strategies.compatibility import check_strategy
from nddft.semantics.flattening import flatten
from nddft.semantics.layout import DECIDING, OWN, SETTLED
from nddft.statespace.stepper import REST, Stepper
from recovery_automata.automaton import SILENCE, Action, Input
from recovery_automata.loading import parse_strategy
from recovery_automata.network import Event, Network, operation_event
from recovery_automata.runtime import Controller
from recovery_automata.strategy import StrategyError, strategy_text
from synthesis.evaluation.closed_loop import ClosedLoop
from tests.recovery_automata.machines import claim, does, fails, free, machine, repair
from tests.recovery_automata.strategies import SAMPLES

MODEL, SAMPLE = fdir.load(SAMPLES / "ladder.yaml"), SAMPLES / "version-6-ladder.json"
LADDER = fdir.load_strategy(SAMPLE)
ALARM, GATE, SWITCHING, REBOOT = "Obc_outage", "Obc_itself_switch", "Obc_SWITCHING", Action.start("Reboot")
TO_B, TO_A, WAIT = claim(GATE, "Side_2"), free(GATE, "Side_2"), 195 / 3600
RUNGS = [*[REBOOT] * 4, TO_B, REBOOT, TO_A, REBOOT, TO_B]


class Host:
    """Flight software that steps again after each action, and reports each end 0.01 h later."""

    def __init__(self, network=LADDER.network, reports_ends=True):
        self.controller, self.now, self.given, self.reports_ends = Controller(network), 0.0, [], reports_ends
        self.do(self.controller.start())

    def do(self, actions):
        while actions:
            self.given += actions
            actions = self.controller.step(now=self.now)
        return self

    def report(self, failed=(), repaired=()):
        return self.do(self.controller.step(failed, repaired, self.now))

    def climb(self, count):
        """Let time pass while no report changes, until so many more actions have been given. Return those."""
        controller, first = self.controller, len(self.given)
        for _ in range(100):
            if len(self.given) < first + count and controller.running and self.reports_ends:
                self.now += 0.01
                self.report(repaired=controller.running)
            elif len(self.given) < first + count and controller.deadline:
                self.now = controller.deadline
                self.do(controller.expire())
        return self.given[first:]


def test_a_ladder_climbs_while_the_alarm_stays():
    host = Host().report({ALARM})
    assert (host.given, host.controller.deadline) == ([], pytest.approx(WAIT))
    assert host.climb(1) == [REBOOT] and host.controller.running == {"Reboot"}
    assert deepcopy(host).report(repaired={ALARM, "Reboot"}).controller.state == Host().controller.state
    assert host.climb(8) == RUNGS[1:] and host.controller.running == {SWITCHING}


def test_an_end_of_what_does_not_run_hides_no_report():
    host, plain = Host().report({ALARM, "Reboot"}, {"Reboot", SWITCHING}), Host().report({ALARM})
    assert host.controller.state == plain.controller.state
    assert host.climb(9) == RUNGS


def test_an_end_does_not_count_for_a_command_that_the_same_call_starts():
    controller = Host().report({ALARM}).controller
    assert (controller.step(repaired={"Reboot"}, now=1), controller.running) == ([REBOOT], {"Reboot"})


def test_an_end_that_is_never_reported_is_taken_at_its_limit():
    host = Host(reports_ends=False).report({ALARM})
    host.climb(1)
    assert host.controller.deadline == pytest.approx(WAIT + 30 * 5 / 60)
    late = deepcopy(host.controller)
    assert (late.expire(), late.unexpected) == ([REBOOT], {"Reboot"})
    assert host.climb(8) == RUNGS[1:]


def test_the_ladder_goes_past_an_inhibited_command_at_its_usual_pace():
    host = Host()
    host.controller.inhibit("Reboot")
    host.report({ALARM})
    trial = deepcopy(host.controller)
    assert (trial.expire(), trial.result, trial.withheld, trial.running) == ([], "inhibited", [REBOOT], set())
    assert (host.climb(1), host.now) == ([TO_B], pytest.approx(WAIT + 4 * 5 / 60))


@pytest.mark.parametrize("calls", range(1, 16))
def test_after_a_release_a_hindered_ladder_starts_anew(calls):
    host = Host()
    host.controller.inhibit()
    host.report({ALARM})
    for _ in range(calls):
        host.now = host.controller.deadline
        assert host.controller.expire() == []
    healed = deepcopy(host).report(repaired={ALARM})
    assert healed.controller.release() == [] and healed.controller.state == Host().controller.state
    assert host.do(host.controller.release()).climb(9) == RUNGS


def test_a_release_leaves_a_ladder_alone_that_has_missed_nothing():
    host = Host().report({ALARM})
    host.controller.inhibit(GATE)
    assert host.climb(3) + host.controller.release(GATE) + host.climb(6) == RUNGS


def test_a_release_waits_for_the_command_that_runs():
    host = Host().report({ALARM})
    host.controller.inhibit(GATE)
    assert host.climb(5) == [REBOOT] * 5
    assert (host.controller.release(GATE), host.controller.running) == ([], {"Reboot"})
    assert host.climb(9) == RUNGS


@pytest.mark.parametrize(("unit", "moves"), [("Side_1", [TO_B]), ("Side_2", [])])
def test_a_marked_unit_is_never_switched_to_and_the_commands_go_on(unit, moves):
    host = Host()
    assert host.do(host.controller.mark_failed(unit, now=0)).given == moves
    assert host.report({ALARM}).climb(12) == [REBOOT] * 12
    host.do(host.controller.mark_healthy(unit, host.now))
    assert {TO_A, TO_B} <= set(host.climb(12))


def test_after_a_resync_the_ladder_begins_where_the_gates_are():
    host = Host()
    host.do(host.controller.resync({ALARM}, {GATE: "Side_2"}, now=0, running={"Reboot"}))
    assert (host.given, host.controller.plan) == ([], {GATE: "Side_2"})
    assert host.climb(5) == [*[REBOOT] * 4, TO_A]


@pytest.mark.parametrize("seed", range(60))
def test_whatever_ground_and_the_host_have_done_a_standing_alarm_is_answered(seed):
    rng, host = random.Random(seed), Host()
    controller, scopes, names = host.controller, [None, GATE, "Reboot", TO_A, TO_B], [ALARM, "Reboot", SWITCHING]
    for _ in range(30):
        verb = rng.choice(["report"] * 4 + ["wait"] * 6 + ["inhibit", "release", "mark_failed", "mark_healthy", "sync"])
        running, first = controller.running, len(host.given)
        if verb == "report":
            host.report(rng.sample(names, rng.randint(0, 2)), ended := rng.sample(names, rng.randint(0, 2)))
            running -= set(ended)
        elif verb == "wait" and controller.deadline:
            host.now, actions = controller.deadline, controller.expire()
            running -= controller.unexpected
            host.do(actions)
        elif verb in ("inhibit", "release"):
            host.do(getattr(controller, verb)(rng.choice(scopes)))
        elif verb.startswith("mark"):
            host.do(getattr(controller, verb)(rng.choice(["Side_1", "Side_2"]), host.now))
        elif verb == "sync":
            positions = {GATE: rng.choice(["Side_1", "Side_2"])}
            host.do(controller.resync(rng.choice([(), [ALARM]]), positions, host.now, running))
        assert host.given[first:].count(REBOOT) + ("Reboot" in running) <= 1
    for scope in scopes:
        host.do(controller.release(scope))
    for unit in ("Side_1", "Side_2"):
        host.do(controller.mark_healthy(unit, host.now))
    assert {REBOOT, TO_A, TO_B} <= set(host.report({ALARM}).climb(12))
    assert host.report(repaired={ALARM}).climb(1) == [] and controller.deadline is None
    assert host.report({ALARM}).climb(4) == [REBOOT] * 4


def two_ladders():
    """Each starts a command of its own, and then one that they share. Neither has an entry for two ends at once."""

    def ladder(alarm, command):
        rows = [(0, fails(alarm), does(Action.start(command)), 1), (1, repair(command), does(Action.start("Safe")), 2)]
        rows += [(1, Input(repaired=frozenset([alarm, command])), does(), 0), (2, repair("Safe"), does(), 3)]
        return machine(rows, ())

    events = Event("A", "seen"), Event("B", "seen"), *(operation_event(name, 1.0) for name in ("a", "b", "Safe"))
    return Network(events, {}, (ladder("A", "a"), ladder("B", "b")), "global", "partial")


def test_ends_are_read_one_at_a_time_and_the_reports_with_the_first():
    controller = Controller(two_ladders())
    assert controller.step({"A", "B"}) == [Action.start("a"), Action.start("b")]
    both = deepcopy(controller)
    assert (both.step(repaired={"a", "b"}), both.refused) == ([Action.start("Safe")], [Action.start("Safe")])
    assert controller.step(repaired={"a", "A"}) + controller.step({"A"}) == [Action.start("a")]
    assert controller.step(repaired={"b"}) == [Action.start("Safe")]
    assert controller.step(repaired={"a", "Safe"}) == []  # Safe still runs when the first machine asks for it
    assert (controller.machine_states, controller.running, controller.deadline) == ((3, 3), set(), None)


def test_without_a_clock_a_withheld_command_ends_with_the_next_step():
    controller = Controller(two_ladders())
    controller.inhibit("a")
    assert controller.step({"A"}) + controller.step() == [Action.start("Safe")]


def test_a_ladder_goes_on_at_once_from_a_withheld_move_that_takes_no_time():
    rows = [(0, fails("A"), does(claim("G", "S")), 1), (1, SILENCE, does(Action.start("a")), 2)]
    network = replace(two_ladders(), gates={"G": ("P", "S")}, machines=(machine(rows),))
    controller = Controller(network)
    controller.mark_failed("S")
    assert (controller.step({"A"}), controller.withheld) == ([Action.start("a")], [claim("G", "S")])


def test_the_runtime_does_what_the_step_function_does():
    """One stepper runs the machines. In the other, the runtime acts on the reports alone."""
    loop = ClosedLoop.of(MODEL, LADDER.network)
    flat, machines = loop.control.compile(loop.tree)
    kernel, probing = Stepper(flat, "controlled", machines), Stepper(flatten(loop.tree), "probing", in_rounds=True)
    operations, given = list(LADDER.network.operations), set()

    def view(stepper, node):
        return stepper.positions(node), [stepper.has_flag(node, e.name, OWN) for e in loop.tree.events]

    for seed in range(40):
        rng, controller, now = random.Random(seed), LADDER.controller(), 0.0
        ours, theirs, actions, ended = probing.outcomes(0)[REST], kernel.outcomes(0)[0], controller.start(), ()
        for _ in range(60):
            if actions:
                (ours,) = probing.act([ours], tuple(actions))
            while probing.mode(ours) == DECIDING:
                given.update(actions)
                seen = {name for name, sensor in loop.sensors.items() if probing.has_flag(ours, sensor, OWN)}
                actions, ended = controller.step(seen, {*ended, *loop.sensors.keys() - seen}, now), ()
                ours = probing.act([ours], tuple(actions))[0] if actions else probing.outcomes(ours)[REST]
            assert (probing.mode(ours), view(probing, ours)) == (SETTLED, view(kernel, theirs))
            assert controller.running == {name for name in operations if kernel.has_flag(theirs, name, OWN)}
            outcome = rng.choice(sorted(kernel.outcomes(theirs)))
            cause, names = kernel.occurrence(theirs, outcome)
            ours, theirs = probing.outcomes(ours)[outcome], kernel.outcomes(theirs)[outcome]
            ended = [name for name in names if name in operations]
            now, actions = (controller.timeouts[0], controller.expire()) if cause == "timeout" else (now, [])
    assert given == {REBOOT, TO_A, TO_B}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"command": "Reboot"', '"command": "Obc_outage"', '"Obc_outage" is not a command'),
        ('"command": "Reboot"', '"gate": "Reboot"', 'The action "start" needs "command", and nothing else'),
        (', "takes": 0.5', "", 'needs "takes"'),
        ('"takes": 0.5', '"takes": 0', "greater than 0"),
        (f'"gate": "{GATE}", "takes"', '"gate": "Side_1", "takes"', '"Side_1" is not listed under "gates"'),
        (f'"gate": "{GATE}", "takes"', '"takes"', 'A switch-over needs its "gate"'),
        ('"state": 0, "repaired": ["Reboot"]', '"state": 0, "failed": ["Reboot"]', 'Only the end of "Reboot" is read'),
    ],
)
def test_a_mistake_in_the_commands_of_a_file_is_named(old, new, message):
    text = SAMPLE.read_text()
    assert old in text and strategy_text(LADDER) == text
    with pytest.raises(StrategyError, match=message):
        parse_strategy(text.replace(old, new), "s.json")


def test_a_strategy_is_checked_against_the_commands_of_a_model(tmp_path):
    def check(old, new, strategy=LADDER):
        (path := tmp_path / "m.yaml").write_text((SAMPLES / "ladder.yaml").read_text().replace(old, new))
        return check_strategy(fdir.load(path), strategy)

    unhashed = replace(LADDER, origin=replace(LADDER.origin, structure_hash=""))
    assert check_strategy(MODEL, LADDER) == []
    assert 'takes "Reboot" to have ended after 2.5 h' in check("5 min", "1 h")[0]
    with pytest.raises(StrategyError, match="another structure"):
        check("clears: [SEU]", "clears: [SEU, HW]")
    with pytest.raises(StrategyError, match='they differ in the command "Reboot"'):
        check("Reboot", "Reset", unhashed)
