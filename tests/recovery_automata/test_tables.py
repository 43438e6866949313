"""Tables that stand alone. Those that need a tree are in tests/fdir/strategies/test_tables.py."""

import csv
import io
from dataclasses import replace

import openpyxl
import pytest

from nddft.lowering.expansion import mark_driven_events
from nddft.model import BasicEvent, ConditionalRepair, Dependency, Effect, FaultTree, Gate, Kind, Role
from recovery_automata.automaton import Machine
from recovery_automata.export import EXPORTS
from recovery_automata.file_format.logic import FAILS
from recovery_automata.loading import load_strategy
from recovery_automata.network import Network, root_cause_events
from recovery_automata.strategy import Strategy, StrategyError, strategy_text
from tests.recovery_automata.machines import claim, free
from tests.recovery_automata.strategies import ODD_NAMES, ORIGIN, SAMPLES, clocked, named, prober, satellite

SAMPLE = SAMPLES / "table-version-1.csv"
NAMES = ["gate G has primary A and spare B", "gate H has primary C and spare B", "event A", "event B", "event C"]
REPORTS = ["gate G has primary A and spare B", "event Link is seen"]
STATES, RULES = "state,when,actions,next", "gate,when,if,unless,actions"


@pytest.fixture
def load(tmp_path):
    def loaded(header, *rows, definitions=NAMES):
        padding = "," * (header.splitlines()[-1].count(",") + 1)
        lines = [header + ",definition", *rows, *(f'{padding}"{each}"' for each in definitions)]
        (tmp_path / "t.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return load_strategy(tmp_path / "t.csv")

    return loaded


def reloaded(strategy, path):
    path.write_text(EXPORTS["csv"](strategy, "s")["s-automaton.csv"], encoding="utf-8")
    return load_strategy(path)


KEYWORDS = ["start", "after", "and", "or", "for", "then", "nothing", "gate", "fails", "2", "a  b", " ,a", "a, b"]
LOOKALIKES = ["\u2126", "e\u0301", "a\u200b", "a\u00a0b", "“a”", "nothingchanges", "\u017ftart"]  # an ohm sign first


@pytest.mark.parametrize(
    "strategy", [satellite(), prober(), clocked(), *map(named, [*ODD_NAMES, *KEYWORDS, *LOOKALIKES])]
)
def test_an_exported_automaton_comes_back_whole_but_without_its_value(strategy, tmp_path):
    back = reloaded(strategy, tmp_path / "s.csv")
    assert strategy_text(replace(back, origin=strategy.origin)) == strategy_text(strategy)
    assert (back.origin.value, back.origin.objective) == (None, None)
    for kept in ("top", "source", "structure_hash", "rates_hash", "time_unit"):
        assert getattr(back.origin, kept) == getattr(strategy.origin, kept)


def test_a_table_of_version_1_loads_and_can_be_saved(tmp_path):
    load_strategy(SAMPLE).save(tmp_path / "s.json")
    controller = load_strategy(tmp_path / "s.json").controller()
    assert controller.start() == [claim("Radio", "Tx_B")]
    assert controller.step({"CPU_A"}, now=1) == []
    assert controller.step({"Feed"}, now=2) == [claim("OBC", "CPU_B")]
    assert controller.step(repaired={"CPU_A"}, now=3) == [free("OBC", "CPU_B")]
    assert controller.step({"Grace"}, now=4) == [free("Radio", "Tx_B")]
    assert (controller.deadline, controller.expire()) == (4.5, [claim("Radio", "Tx_B")])
    assert (controller.deadline, controller.expire()) == (9, [])
    assert controller.step({"Grace"}, now=10) == []


def test_a_table_of_version_2_loads_whole():
    strategy = load_strategy(SAMPLE.with_name("table-version-2.csv"))
    assert strategy_text(replace(strategy, origin=prober().origin)) == strategy_text(prober())


@pytest.mark.parametrize("sample", [SAMPLE, SAMPLES / "table-version-3.csv"])
def test_a_table_reads_the_same_as_spreadsheets_save_it(tmp_path, sample):
    rows = list(csv.reader(sample.read_text().splitlines()))
    book = openpyxl.Workbook()
    for row in [["Recovery logic"], [], *rows]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    text = io.StringIO()
    typed = [[cell.replace("0.5", "0,5").replace("claim", "Claim ") for cell in row[::-1]] for row in rows[1:]]
    csv.writer(text, delimiter=";").writerows([[cell.upper() for cell in rows[0][::-1]], [], *typed])
    (tmp_path / "T.CSV").write_bytes(text.getvalue().encode("utf-16"))
    for name in ("t.xlsx", "T.CSV"):
        assert strategy_text(load_strategy(tmp_path / name)) == strategy_text(load_strategy(sample))


def test_titles_row_numbers_and_remarks_may_stand_outside_the_table(load):
    header = "Logic of G,What to do when A fails\n,when,actions,No.,remark,remark"
    assert load(header, "1,A fails,claim B for G,R1,a,b", definitions=[]).rows.rules[0].gate == "G"


def test_a_strategy_file_named_like_a_table_is_still_read(tmp_path):
    satellite().save(tmp_path / "s.csv")
    assert strategy_text(load_strategy(tmp_path / "s.csv")) == strategy_text(satellite())


def test_a_state_s_own_row_wins_over_that_for_any_state(load):
    rows = "any,A fails,claim B for G,", "0,B fails or C fails,,1.0", "1.00E+00,A fails,-,"
    first, second = (load(STATES, *rows).controller() for _ in range(2))
    assert first.step({"A"}) == [claim("G", "B")]
    assert second.step({"C"}) + second.step({"A"}) == []


def test_each_gate_follows_its_first_rule_that_applies_and_sees_the_gates_before_it(load):
    rows = "G,A fails,C has failed,,do nothing", "H,A fails,B is in use,,take B", "G,A fails,,,claim B"
    first, second = (load(RULES, *rows).controller() for _ in range(2))
    assert first.step({"A"}) == [claim("H", "B")]
    assert second.step({"C"}) + second.step({"A"}) == []


@pytest.mark.parametrize(
    ("definitions", "message"),
    [
        ([*NAMES, "the safety net is on"], 'The definition "the safety net is on" needs the tree'),
        ([*NAMES, "the top is G"], "needs the elements of the logic"),
        ([*NAMES, "element A is an event"], "Its spare gates are not the gates that the strategy lists"),
        ([*NAMES, "unit U fails with any of V", "unit V fails with any of U"], "lies below itself"),
        ([*REPORTS, "otherwise the fixed order"], "does not go with monitors"),
        ([*REPORTS, "recovery is rescuing"], "With monitors, recovery is global"),
    ],
)
def test_definitions_that_do_not_fit_together_are_refused(load, definitions, message):
    with pytest.raises(StrategyError, match=f"t.csv: .*{message}"):
        load(RULES, definitions=definitions)


def test_a_gate_without_a_rule_stays_unless_the_table_says_otherwise_the_fixed_order(load):
    rule = "G,A fails,C has failed,,hold back"
    spelt_out, short = (
        load(RULES, rule, definitions=NAMES + more).controller() for more in ([], ["otherwise the fixed order"])
    )
    assert (spelt_out.step({"C"}), short.step({"C"})) == ([], [claim("H", "B")])
    assert (short.step(repaired={"C"}), short.step({"A"}), short.result) == ([], [], "no spare left")


def test_a_defined_machine_takes_the_rules_of_its_gates_and_its_state_table_comes_first(load):
    rows = "G,,,A fails,claim B,", ",m,0,C fails,,1", ",m,1,A fails,hold back,"
    strategy = load("gate,machine,state,when,actions,next", *rows, definitions=[*NAMES, "machine M switches G"])
    first, second = strategy.controller(), strategy.controller()
    assert len(strategy.network.machines) == 1
    assert (first.step({"A"}), second.step({"C"}) + second.step({"A"})) == ([claim("G", "B")], [])


def test_every_key_of_the_logic_has_words(tmp_path):
    dependencies = [Dependency(each.value, "A", ("B", "C"), 1.0, effect=each) for each in Effect]
    kinds = [kind for kind in Kind if kind not in (Kind.SEEN, Kind.MIRROR, Kind.SPARE, Kind.PHASED)]
    gates = [Gate(k.value, k, ("A", "B"), 2 * (k is Kind.VOTE), k is not Kind.POR, k is Kind.DELAY) for k in kinds]
    gates += [Gate(each.name, Kind.AND, ("A", "C"), role=each) for each in Role]
    gates.append(Gate("over, to", Kind.SPARE, ("A", "B", "C"), past=((0, 1), (3, 2)), undecided=True))
    repairs = ConditionalRepair(1.0, ("A", "and")), ConditionalRepair(1.0, ("B",))
    events = [BasicEvent("A", 1.0, conditional_repairs=repairs), BasicEvent("B", repair=1.0), BasicEvent("C")]
    events += [BasicEvent(how, *each[:2], probability=each[2], drawn_once=each[3]) for how, each in FAILS.items()]
    others = Dependency("forces", "A", ("B",)), Dependency("stops", "A", ("B",), 0.0)
    logic = FaultTree("or", mark_driven_events([*events, *gates, *dependencies, *others]))
    network = Network(root_cause_events(logic), {"over, to": ("A", "B", "C")}, (Machine.idle(),), logic=logic)
    assert reloaded(Strategy(network, ORIGIN), tmp_path / "s.csv").network.logic == logic


@pytest.mark.parametrize(
    "rows",
    [
        ["G,A fails,,A has failed,claim B"],
        ["G,A is repaired,A has failed,,claim B"],
        ["G,A fails,G uses A and G uses B,,claim B"],
        ["G,A fails,,B has failed,claim B", "G,C fails,,,claim B", "G,A fails or C fails,,B has failed,do nothing"],
    ],
)
def test_a_rule_that_contradicts_itself_or_is_hidden_gets_a_warning(load, rows):
    (warning,) = load(RULES, *rows).warnings
    assert f"t.csv:{len(rows) + 1}: This rule never applies" in warning


def test_rows_that_cannot_matter_are_named(load):
    (rule,) = load(RULES, "G,A fails,,,claim B", "G,A fails,C has failed,,do nothing").warnings
    (state,) = load(STATES, "0,A fails,claim B for G,", "7,C fails,,0").warnings
    (slip,) = load(STATES, "0,A fails,,down", "0,B fails,,dwon", "down,C fails,,done").warnings[:1]
    assert 'leads to "dwon", which has no row. Is "down" meant?' in slip
    (stray,) = load("machine," + STATES, "radio,0,A fails,claim B for G,", "raido,0,B fails,,1").warnings
    assert 't.csv:3: Cell A3 ("machine") names a machine that never acts' in stray
    assert "t.csv:3: This rule never applies" in rule
    assert 't.csv:3: Cell A3 ("state") has the state "7", to which no row leads' in state


def test_a_report_on_a_spare_gate_is_not_taken_for_the_status_of_its_child(load):
    names = ["gate G has primary A and spare B", "event G is seen", "event A is seen"]
    controller = load(RULES, "G,G is seen failed,A is seen failed,,claim B", definitions=names).controller()
    assert controller.step({"A"}) == []
    assert controller.step({"G"}) == [claim("G", "B")]


def test_a_table_without_definitions_says_what_it_needs(load):
    with pytest.raises(StrategyError, match=r"t\.csv: This table does not define its gates and events"):
        load(STATES, "0,A fails,claim B for G,", definitions=[]).controller()


@pytest.mark.parametrize("definitions", [REPORTS, []])
def test_a_state_table_that_never_comes_to_rest_is_refused(load, definitions):
    rows = "0,Link fails,claim B for G,1", "1,nothing changes,free B from G,2", "2,nothing changes,claim B for G,1"
    with pytest.raises(StrategyError, match=r"t\.csv:3: .* never comes to rest.*\(lines 3, 4\)"):
        load(STATES, *rows, definitions=definitions)
    assert load(STATES, *rows[:2], definitions=REPORTS).network.states == 3


def test_rules_that_never_come_to_rest_are_refused(load):
    rows = "G,Link fails or nothing changes,G uses A,,claim B", "G,nothing changes,,,return to A"
    with pytest.raises(StrategyError, match=r"t\.csv:2: .* never come to rest"):
        load(RULES, *rows, definitions=REPORTS)


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        (STATES, ["0,a fails,,"], ':2: Cell B2 ("when") names "a", which is no event in the table\'s definitions. Did'),
        (STATES, ["0,A,,"], 'needs a verb such as "fails" after "A"'),
        (STATES, ["0,,claim B for G,"], 'Cell B2 ("when") is blank'),
        (STATES, ["0,A fails and C fails,,"], 'only prob= events fail together. Is "or" meant?'),
        (STATES, ["0,A fails and A is repaired,,"], "names one event twice"),
        (STATES, ["0,A expires,,"], 'takes "A" for a DELAY gate'),
        (STATES, ["0,nothing changes,,"], "only a machine that reads monitors"),
        (STATES, ["0,A fails,claim B,"], 'needs "for" after "claim B"'),
        (STATES, ["0,A fails,claim C for G,"], 'names "C", which is not a spare of "G". Choose from "B".'),
        (STATES, ["0,A fails,claim B for G quickly,"], 'needs nothing more after "claim B for G", not "quickly"'),
        (STATES, ["0,A fails,take B for G,"], "a move that only a rule has"),
        (STATES, ["0,A fails,free B from H, then claim B for G"], "belongs to the actions"),
        (STATES, ["0,A fails,,1", "0,C fails or A fails,,"], "a second answer to one input, after line 2"),
        (STATES, ["0,after 1,,", "0,after 2,,"], "a second timeout"),
        (STATES, ["0,A fails,,#REF!"], "stands for a missing value"),
        (STATES, ["0,after 0,,"], "must be above 0"),
        (STATES, ["0,after 2 min,,"], "Give a bare number"),
        (STATES, ['0,"after 1,500",,'], "can be read in two ways"),
        (STATES, ["0,A fails,,1", ",C fails,,0"], ':3: Cell A3 ("state") is blank'),
        (STATES, ["up,A fails,,down", "down,C fails,,up"], 'Add a row with "start"'),
        (STATES, [",start,,up", "up,A fails,,dwon", "down,C fails,,"], 'the state "down", to which no row leads'),
        (STATES, [",start,,0", ",start,,1"], "repeats the start of line 2"),
        (STATES, ["0,E begins,,"], 'needs the time at which "E" begins'),
        (STATES, ["0,E begins at 1,,1", "1,E begins at 2,,"], "another time than line 2"),
        (STATES, ["0,E begins at 1,,1", "1,F begins at 1,,"], "a second epoch at the time"),
        (STATES, ["0,A begins at 1,,"], 'the name "A", which is taken'),
        ("state,when,actions,nxt", ["0,A fails,,1"], ':1: The column "nxt" is none of'),
        ("gate,when,actions,No go if", ["G,A fails,claim B,B has failed"], ':1: The column "No go if" is none of'),
        ("gate,when,actions,", ["G,A fails,claim B,B has failed"], ":2: Cell D2 is in a column without a heading"),
        ("when,actions,x,x", ["A fails,claim B for G,,B has failed"], "Cell D2 is in a column without a heading"),
        ("G,A fails,claim B\ngate,when,actions", ["H,C fails,claim B"], ':1: Cell B1 ("when") stands above the header'),
        (",,,event D\ngate,when,actions", ["H,C fails,claim B"], ':1: Cell D1 ("definition") stands above the header'),
        ("machine," + STATES, ["1,0,A fails,,", ",0,C fails,,"], "is blank, but other rows name one"),
        ("machine," + STATES, ["1,0,A fails,claim B for G,", "2,0,C fails,claim B for H,"], "which share a spare"),
        ("if," + STATES, ["C has failed,0,A fails,,"], "is filled in a transition"),
        ("when,actions,next", ["A fails,claim B for G,1"], "is filled in a rule"),
        (RULES, ["K,A fails,,,claim B"], 'names "K", which is no spare gate'),
        (RULES, [",A fails,,,claim B"], 'needs "for"'),
        (RULES, ["G,after 1,,,claim B"], "needs a state table"),
        (RULES, ["G,A fails,B has failed or C has failed,,claim B"], 'joins its conditions with "and", not "or"'),
        (RULES, ["G,A fails,,B has failed and C has failed,claim B"], 'joins its conditions with "or", not "and"'),
        (RULES, ["G,A fails,,A is in use,claim B"], 'names "A", which is no spare'),
        (RULES, ["G,A fails,H uses A,,claim B"], 'names "A", which is not a child of "H"'),
        (RULES, ["G,A fails,,,return to B"], "not the primary"),
        (RULES, [",,,,,format version 6"], 'has version "6", and this fdir reads up to version 5'),
        (RULES, ["G,A fails,,,claim B,format version 2"], 'cut short: it lacks the definition "end of table"'),
        (RULES, [",,,,,event A is drawn"], 'defines "A" again'),
        (RULES, [",,,,,event D takes down E"], "neither an event nor a gate's child"),
        (RULES, [",,,,,event D is seen"], "an event that no monitor reports"),
        (RULES, [",,,,,unit U fails with 2 of A"], "a number up to 1"),
        (RULES, [",,,,,recovery is local", ",,,,,recovery is global"], "contradicts"),
        (RULES, [",,,,,recovery is best"], 'needs "rescuing" or "corrective" or "local" or "global"'),
        (RULES, ["G,A fails,,,,otherwise the fixed order"], 'is blank. Write "hold back", or delete the row'),
        (STATES, ["0,A fails,do nothing,,otherwise the fixed order"], 'is ambiguous. Write "hold back"'),
        (STATES, ["0,A fails,hold back,"], "cannot hold back in a machine without gates"),
        (STATES, ["0,A fails,,,machine m switches G"], "is blank, but other rows name one"),
        (RULES, [",,,,,machine m switches K"], 'names "K", which is no spare gate'),
        (RULES, [",,,,,machine m reads K"], 'names "K", which is no event'),
        (RULES, [",,,,,machine m rearranges"], "takes the gates that it switches"),
        (RULES, [",,,,,machine m switches G and rescues K"], 'names "K", which is no gate'),
        (RULES, ["G,A fails,,,claim B,machine m switches G", "H,C fails,,,claim B,machine n switches H"], "Two mach"),
        (RULES, [",,,,,element U is a gate"], 'needs a kind such as "an OR gate"'),
        (RULES, [",,,,,element U is an event over A"], 'needs nothing more after "element U is an event"'),
        (RULES, [",,,,,element U is a voting gate over A with threshold -1"], "needs a whole number"),
    ],
)
def test_a_mistake_is_named_with_its_place(load, header, rows, message):
    with pytest.raises(StrategyError, match=r"t\.csv:\d+: ") as error:
        load(header, *rows)
    assert message in str(error.value)
