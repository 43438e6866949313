"""The generated C, with the real compilers, the sanitisers and cppcheck."""

import re
import zlib
from dataclasses import replace
from itertools import chain
from pathlib import Path

import pytest

import fdir
from benchmarks.flight import CORTEX_M, STRICT, deepest_stacks
from nddft.errors import ModelError
from nddft.lowering.phases import with_phases
from nddft.model import Phase
from recovery_automata.automaton import NOTHING, Machine
from recovery_automata.export.binding import Binding, numbered
from recovery_automata.export.c import export_c
from recovery_automata.export.c.program import CProgram
from recovery_automata.export.ticks import tick_clock
from recovery_automata.export.vectors import FlightCall
from recovery_automata.loading import parse_strategy
from recovery_automata.network import Event, Network
from recovery_automata.strategy import Strategy, strategy_text, with_phase_source
from synthesis.networks import network_of
from tests.monitored_trees import monitored_tree
from tests.random_trees import KINDS, RECOVERIES, random_tree
from tests.recovery_automata.export.cases import CASES
from tests.recovery_automata.flight_bench import Sanitised, run
from tests.recovery_automata.flight_inputs import (
    checked_calls,
    random_binding,
    random_calls,
    random_exceptions,
    random_ladders,
    random_strategy,
    side_by_side,
    with_operations,
)
from tests.recovery_automata.machines import claim, does, fails, machine
from tests.recovery_automata.strategies import ODD_NAMES, ORIGIN, clocked, named, prober, satellite
from tests.tiers import seeds
from tests.timed_trees import lowered, timed_tree
from tests.tools import tool

OBC = Path(__file__).parents[3] / "missions" / "obc.dft"
MANUAL = Path(__file__).parents[3] / "docs/reference/runtime.md"
SAMPLES = Path(__file__).parents[1] / "samples"
HOSTILE = [
    "*/ #error",
    "/*",
    "//",
    "a\\",
    '"',
    "??/",
    "x\n#error",
    "%:error",
    "\0",
    "{{ p }}",
    "int",
    "a-b",
    "a_b",
    "A_B",
]

SEEDS = range(3, 7)
INPUTS = 1_500
LIMITED = {"max_states": 100, "time_limit": 2}  # without the time limit, a loss that is rare is simulated for long
OPTIONS = [{}, {"minimize": "orthogonal"}, {"tolerance": 0.02}, LIMITED, {"objective": "availability"}]
ALL_GATES = """toplevel Top; Top or Both Late Order;
Both and G H; G csp A S D; H csp B S; Late delay=1 G; Order pand X Y; Q seq X B; F1 fdep X Y; F2 fdep Order X;
A lambda=1 repair=1; B lambda=1; S lambda=1 dorm=0; D prob=0.5; X lambda=1; Y lambda=1;"""


def written(strategy, folder, stem="sut", **options):
    files = export_c(strategy, stem, **options)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return files


def everything():
    """Has draws, dependents, timeouts and epochs."""
    return side_by_side([satellite(), clocked()])


def all_built_in():
    """Has each sort of gate, transitions and rules, rearranges and rescues, and checks its inputs against the model."""
    strategy = random_exceptions(fdir.parse(ALL_GATES), 27)
    assert strategy.network.rules and strategy.network.transitions and strategy.network.expects == "model"
    return strategy


def phased(source="host"):
    strategy = fdir.load_strategy(SAMPLES / "version-5.json")
    return replace(strategy, network=with_phase_source(strategy.network, source))


def ladder():
    return fdir.load_strategy(SAMPLES / "version-6-ladder.json")


def commands():
    """Has all that is built in, with commands and switch-overs."""
    strategy = random_exceptions(with_operations(fdir.parse(ALL_GATES), 1), 42)
    assert strategy.network.switch_overs and any(each.commands and each.rescues for each in strategy.network.machines)
    return strategy


def fixed_order():
    return Strategy(network_of(fdir.load(OBC)), ORIGIN)


def oddly_named():
    strategy = side_by_side([named(name) for name in [*ODD_NAMES, *HOSTILE, "x" * 200 + "1", "x" * 200 + "2"]])
    text = '*/ "\\\n#error ??/'
    return replace(strategy, origin=replace(ORIGIN, source=text, top=text, structure_hash=text, rates_hash=text))


def empty():
    return Strategy(Network((), {}, ()), ORIGIN)


def wide():
    """Needs two bytes for a state, a position and an action, and each encoding."""
    spares = [f"S{each}" for each in range(260)]
    ladder = [
        (q, fails(spare), does(claim("G", spares[(q + 1) % 260])), (q + 1) % 260) for q, spare in enumerate(spares)
    ]
    ring = [(q, fails("P"), NOTHING, (q + 1) % 30) for q in range(30)]
    ring += [(q, fails(spare), NOTHING, 0) for q in range(30) for spare in spares[:20]]
    hops = [
        (q, fails(s), NOTHING, (q + 1) % 140 if s == "S0" else q * k % 3)
        for q in range(140)
        for k, s in enumerate(spares[:6])
    ]
    machines = machine(ladder, ["G"]), machine(ring, []), machine(hops, []), machine([(0, fails("P"), NOTHING, 1)], [])
    return Strategy(Network(tuple(map(Event, ["P", *spares])), {"G": ("P", *spares)}, machines, "global"), ORIGIN)


def compare_synthesised(folder, kind, seed):
    tree = fdir.parse(random_tree(kind, seed + 1, repair=seed % 3 == 1))
    result = fdir.synthesize(tree, recovery=RECOVERIES[seed % 4], **OPTIONS[seed % 5])
    has_net = result.recovery in ("rescuing", "corrective") and result.objective != "availability"
    promises = {"has_net": has_net, "may_park": result.parks, "is_fixed_order": result.is_classic}
    lives = (checked_calls(tree, result.strategy.controller(), life, **promises) for life in range(25))
    suite = Sanitised(result.strategy, folder, seed=seed).campaign(INPUTS // 3, chain.from_iterable(lives))
    assert not suite.missed and not suite.missed_rules


@pytest.mark.parametrize("kind", KINDS)
def test_the_c_answers_as_the_runtime_for_synthesised_strategies(tmp_path, kind):
    compare_synthesised(tmp_path, kind, KINDS.index(kind))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20, 40))
def test_the_c_answers_as_the_runtime_for_each_recovery_with_each_option(tmp_path, seed):
    compare_synthesised(tmp_path, KINDS[seed % len(KINDS)], seed)


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * bool(at % 3)) for at, kind in enumerate(KINDS)]
)
def test_the_c_answers_as_the_runtime_for_random_rules_and_exceptions(tmp_path, kind):
    seed = KINDS.index(kind)
    strategy = random_exceptions(fdir.parse(random_tree(kind, seed, repair=seed % 2 == 1)), seed)
    build = Sanitised(strategy, tmp_path, "1", seed)
    assert build.first_failure(build.answers(random_calls(build.network, seed, INPUTS))) is None


@pytest.mark.parametrize("seed", [1, 4])
def test_the_c_answers_as_the_runtime_for_shorthand_and_long_chains(tmp_path, seed):
    ring = "".join(f"G{n} wsp P{n} S{n % 3} S{(n + 1) % 3}; P{n} lambda=1 repair=1;" for n in range(4))
    spares = "S0 lambda=1 dorm=0; S1 lambda=1 dorm=0.5 phases=2; S2 prob=0.3;"
    tree = fdir.parse(f"toplevel T; T 2of4 G0 G1 G2 L; L delay=1 G3; D pdep=0.5 P0 P1; {ring} {spares}")
    machine = replace(Machine.idle(("G0", "G1", "G2", "G3")), rearranges=seed == 1, rescues="T")
    Sanitised(Strategy(network_of(tree, [machine], "rescuing"), ORIGIN), tmp_path, seed=seed).campaign(INPUTS)


@pytest.mark.parametrize("source", ["clock", "host"])
@pytest.mark.parametrize("seed", seeds(3))
def test_the_c_answers_as_the_runtime_with_phases_and_inspections(tmp_path, seed, source):
    strategy = random_exceptions(lowered(timed_tree("inspection phases", seed)), seed)
    network = replace(with_phase_source(strategy.network, source), expects="model")
    Sanitised(replace(strategy, network=network), tmp_path, "0.25", seed).campaign(INPUTS)


@pytest.mark.parametrize("source", ["clock", "host"])
def test_the_vectors_pass_every_phase_and_take_the_rules_for_them(tmp_path, source):
    suite = Sanitised(phased(source), tmp_path, "1").campaign(INPUTS)
    assert {vector.phase for vector in suite.vectors} == {"Launch", "Cruise", "Science", None}
    assert suite.rules and suite.transitions and not suite.missed and not suite.missed_rules


def test_the_c_takes_more_phases_than_a_word_has_bits(tmp_path):
    tree = fdir.parse("toplevel G; G csp A S; H csp B S; A lambda=1; B lambda=1; S lambda=1;")
    phases = [Phase(f"P{number}", number) for number in range(40)]
    tree = with_phases(tree, phases, ["GH"[number % 3 == 1] for number in range(40)], {"A": [9, 35]}, "Mission")
    Sanitised(Strategy(with_phase_source(network_of(tree), "host"), ORIGIN), tmp_path).campaign(300)


def test_the_c_starts_from_the_past_of_the_tree(tmp_path):
    tree = fdir.parse(ALL_GATES)
    pasts = {"A": ((1, 1),), "G": ((1, 1),), "Y": ((2, 1),), "B": ((3, 1),)}
    elements = (replace(each, past=pasts[each.name]) if each.name in pasts else each for each in tree.elements)
    elements = tuple(replace(each, undecided=True) if each.name == "H" else each for each in elements)
    build = Sanitised(Strategy(network_of(replace(tree, elements=elements)), ORIGIN), tmp_path)
    (start,) = build.answers([FlightCall("init")])
    assert (start.actions, start.result) == ((claim("G", "S"),), "no spare left")
    build.campaign(INPUTS)


def test_the_c_answers_as_the_runtime_for_synthesised_strategies_that_read_monitors(tmp_path):
    seeds = {"demand": 1, "transparent": 0}
    trees = [fdir.parse(monitored_tree(kind, seed, bool(seed))) for kind, seed in seeds.items()]
    strategy = side_by_side([CASES["heater"](), *(fdir.synthesize(tree).strategy for tree in trees)])
    assert strategy.network.observation == "partial"
    assert strategy.network.has_timeouts
    assert not Sanitised(strategy, tmp_path).campaign(INPUTS).missed


def test_the_c_answers_as_the_runtime_for_synthesised_epochs(tmp_path):
    strategy = fdir.synthesize(
        fdir.load(OBC), objective="reliability", mission_time=10, epochs=2, recovery="local"
    ).strategy
    assert len(strategy.network.epochs) == 2
    assert not Sanitised(strategy, tmp_path, "1e-8").campaign(INPUTS).missed


@pytest.mark.parametrize("seed", SEEDS)
def test_the_c_answers_as_the_runtime_for_random_tables(tmp_path, seed):
    Sanitised(random_strategy(seed, partial=seed % 3 == 2), tmp_path, "1", seed).campaign(INPUTS)


@pytest.mark.parametrize("seed", seeds(2))
def test_the_c_answers_as_the_runtime_for_random_ladders(tmp_path, seed):
    build = Sanitised(random_ladders(seed), tmp_path, "1", seed)
    vectors = build.answers(random_calls(build.network, seed, INPUTS))
    assert build.first_failure(vectors) is None


@pytest.mark.parametrize("seed", seeds(3))
def test_the_c_answers_as_the_runtime_for_random_commands_without_monitors(tmp_path, seed):
    tree = fdir.parse(random_tree(KINDS[7 * seed % len(KINDS)], seed, repair=seed % 2 == 1))
    build = Sanitised(random_exceptions(with_operations(tree, seed), seed), tmp_path, "1", seed)
    assert build.first_failure(build.answers(random_calls(build.network, seed, INPUTS))) is None


@pytest.mark.parametrize("name", ["version-6-ladder.json", "version-6.json"])
def test_the_vectors_start_withhold_and_end_each_command(tmp_path, name):
    build = Sanitised(fdir.load_strategy(SAMPLES / name), tmp_path, "100ms")
    vectors = (suite := build.campaign(INPUTS // 3)).vectors
    starts = {action for action in build.program.tables.actions if action.command}
    assert starts <= {each for v in vectors for each in v.actions} & {each for v in vectors for each in v.withheld}
    assert any(vector.unexpected for vector in vectors if vector.call.verb == "tick")
    assert not any(each.command for vector in vectors if vector.call.verb == "reset" for each in vector.actions)
    assert not suite.missed_rules and len(suite.missed) <= 2  # no report leads to those


def test_a_ladder_flies_and_its_record_of_format_3_is_still_written(tmp_path):
    files = written(ladder(), tmp_path, tick="1s")
    (tmp_path / "main.c").write_text(
        '#include "sut.c"\n#include <stdio.h>\n'
        "int main(void) { static sut_state s, a, b; sut_outcome o; const uint32_t e = SUT_EVENT_Obc_outage;"
        "sut_init(&s, &o); sut_step(&s, &e, 1, 0, 0, &o); sut_tick(&s, 999, &o); sut_save(&s, &a, &b);"
        'printf("%u %d %d ", (unsigned)o.elapsed, sut_command(&o, 0) == SUT_START_Reboot,'
        "sut_is_running(&s, SUT_EVENT_Reboot));"
        'for (int i = 0; i < (int)sizeof a; i++) printf("%02x", a.bytes[i]); return 0; }'
    )
    run(tool("gcc"), "main.c", folder=tmp_path)
    assert (files.figures["record_format"], files.warnings) == (3, [])
    assert run(tmp_path / "a.out") == "195 1 1 " + (SAMPLES / "record-format-3.hex").read_text().strip()


def test_each_encoding_is_chosen_where_it_is_smallest_and_read_rightly(tmp_path):
    build = Sanitised(wide(), tmp_path)
    machines = build.program.table.machines
    assert [each.moves.encoding for each in machines] == [
        "sparse",
        "default plus exceptions",
        "dense with a palette",
        "dense",
    ]
    calls = [FlightCall("init"), *(FlightCall("step", (name,)) for name in ["P", *(f"S{each}" for each in range(260))])]
    vectors = build.answers([*calls, FlightCall("reset")])
    assert vectors[-2].positions == ("S0",)
    assert build.first_failure(vectors) is None


@pytest.mark.parametrize(
    "strategy", [everything, all_built_in, prober, phased, ladder, pytest.param(commands, marks=pytest.mark.slow)]
)
def test_any_flipped_bit_is_detected_and_leads_outside_no_array(tmp_path, strategy):
    build = Sanitised(strategy(), tmp_path, "0.25")
    assert build.run() == f"{8 * (build.program.layout.state_bytes + len(build.program.table.image))} bits\n"


def test_the_harness_notices_a_wrong_answer(tmp_path):
    build = Sanitised(everything(), tmp_path, "0.25")
    init, step = build.answers([FlightCall("init"), FlightCall("step", ("CPU_A_0",))])
    assert step.actions
    wrong = {"result": "inhibited", "actions": (), "withheld": step.actions, "refused": 1, "now": 1, "unexpected": True}
    wrong |= {"states": (1, 1, 1), "positions": init.positions, "truths": step.truths | {("is_marked", "CPU_A_0")}}
    for key, value in wrong.items():
        assert build.first_failure([init, step._replace(**{key: value})]), key


@pytest.mark.parametrize(
    ("strategy", "level"),
    [
        (everything, "-O2"),
        (all_built_in, "-O2"),
        (phased, "-O2"),
        (ladder, "-O2"),
        (commands, "-O2"),
        (oddly_named, "-O0"),
        (empty, "-O0"),
    ],
)
def test_gcc_has_no_warning_and_the_harness_passes(tmp_path, strategy, level):
    files = written(strategy(), tmp_path)
    assert all(text.isascii() for name, text in files.items() if not name.endswith(".csv"))
    assert run(tool("gcc"), *STRICT, level, "sut.c", "sut_harness.c", folder=tmp_path) == ""
    assert run(tmp_path / "a.out") == f"All {files.figures['vectors']} vectors pass.\n"


@pytest.mark.parametrize(
    "strategy", [everything, all_built_in, fixed_order, prober, phased, ladder, commands, lambda: named("A")]
)
def test_for_a_cortex_m_it_needs_no_library_and_no_more_than_is_reported(tmp_path, strategy):
    figures = written(strategy(), tmp_path).figures
    compiler = tool("arm-none-eabi-gcc")
    assert (
        run(compiler, *STRICT, *CORTEX_M, "-fcallgraph-info=su", "-c", "sut.c", "sut_harness.c", folder=tmp_path) == ""
    )
    assert run(tool("arm-none-eabi-nm"), "--undefined-only", tmp_path / "sut.o") == ""
    text, data, bss = map(int, run(tool("arm-none-eabi-size"), tmp_path / "sut.o").splitlines()[1].split()[:3])
    assert (data, bss) == (0, 0)
    assert 0.8 * figures["rom_bytes"] < text <= figures["rom_bytes"]
    stack = max(deepest_stacks((tmp_path / "sut.ci").read_text()).values())
    assert 0.6 * figures["stack_bytes"] < stack <= figures["stack_bytes"]


def test_misra_finds_only_the_deviations_that_the_manual_lists(tmp_path):
    written(all_built_in(), tmp_path)
    checks = ["--addon=misra", "--std=c99", "--enable=warning,style,portability", "--template={file} {id}"]
    findings = set(run(tool("cppcheck"), "--quiet", *checks, "sut.c", folder=tmp_path).splitlines())
    listed = re.findall(r"^\| Rule ([\d.]+) .*\| `STEM(\.[ch])` \|", MANUAL.read_text("utf-8"), re.MULTILINE)
    assert findings == {f"sut{file} misra-c2012-{rule}" for rule, file in listed}


def test_the_host_in_the_manual_compiles(tmp_path):
    written(fdir.synthesize(fdir.load(OBC)).strategy, tmp_path, "obc")
    (tmp_path / "host.c").write_text("".join(re.findall(r"^```c\n(.*?)^```", MANUAL.read_text("utf-8"), re.M | re.S)))
    assert run(tool("gcc"), *STRICT, "-c", "host.c", folder=tmp_path) == ""


def test_the_bytes_depend_on_the_strategy_alone():
    strategy = satellite()
    assert export_c(parse_strategy(strategy_text(strategy), "s"), "s") == export_c(strategy, "s")


def test_the_identity_covers_model_period_and_table():
    base = clocked()
    other_rates = replace(base, origin=replace(base.origin, rates_hash="0"))
    other_table = replace(base, network=replace(base.network, machines=()))
    exports = [
        export_c(each, "s", tick=tick)
        for each, tick in [(base, "1"), (base, "1.1"), (other_rates, "1"), (other_table, "1")]
    ]
    assert len({each.figures["sha256"] for each in exports}) == 4


def test_a_record_of_format_1_is_still_written_and_read(tmp_path):
    """By the layout in the header: format, table, counter, state, plan, roots, forced, position, and so on."""
    identity = bytes.fromhex(written(clocked(), tmp_path, tick="0.5").figures["sha256"])
    record = bytes([1, *identity[:8], 1, 0, 0, 0, 0, 1, 0b1, 0, 1, 0, 0, 0, 0b10, 3, 0, 0, 0])
    record += zlib.crc32(record).to_bytes(4, "little")
    (tmp_path / "main.c").write_text(
        '#include "sut.c"\n#include <stdio.h>\n'
        "int main(void) { static sut_state s, a, b; sut_outcome o; const uint32_t e = SUT_EVENT_A; sut_init(&s, &o);"
        "sut_tick(&s, 3, &o); sut_step(&s, &e, 1, 0, 0, &o); sut_inhibit(&s, SUT_SCOPE_GATE, SUT_GATE_G, &o);"
        'sut_save(&s, &a, &b); for (int i = 0; i < (int)sizeof a; i++) printf("%02x", a.bytes[i]);'
        "return sut_restore(&s, &a, &b, &o); }"
    )
    run(tool("gcc"), "main.c", folder=tmp_path)
    assert run(tmp_path / "a.out") == record.hex()
    assert identity[:8].hex() == "3bcd1ac696a4a3a4"  # or no record in flight fits a table that is exported again


def test_a_record_that_an_earlier_release_has_saved_is_restored(tmp_path):
    """The sample was saved by the C of version-3.json, after the failure of CPU_A and an inhibit of Radio."""
    written(fdir.load_strategy(SAMPLES / "version-3.json"), tmp_path, tick="0.25")
    record = ", ".join(map(str, bytes.fromhex((SAMPLES / "record-format-1.hex").read_text())))
    (tmp_path / "main.c").write_text(
        f'#include "sut.c"\n#include <stdio.h>\nstatic const sut_state saved = {{{{{record}}}}};\n'
        "int main(void) { sut_state s; sut_outcome o; const uint32_t e = SUT_EVENT_CPU_A;"
        'printf("%d", sut_restore(&s, &saved, &saved, &o) == SUT_ACTED && sut_is_failed(&s, e));'
        'printf("%d", sut_position(&s, SUT_GATE_OBC) == SUT_EVENT_CPU_B);'
        'printf("%d", sut_is_inhibited(&s, SUT_SCOPE_GATE, SUT_GATE_Radio)); sut_step(&s, 0, 0, &e, 1, &o);'
        'printf("%d", sut_command(&o, 0) == SUT_FREE_CPU_B_FROM_OBC); return 0; }'
    )
    run(tool("gcc"), "main.c", folder=tmp_path)
    assert run(tmp_path / "a.out") == "1111"


def test_a_record_of_format_2_is_still_written(tmp_path):
    files = written(Strategy(network_of(fdir.parse(ALL_GATES)), ORIGIN), tmp_path)
    (tmp_path / "main.c").write_text(
        '#include "sut.c"\n#include <stdio.h>\n'
        "int main(void) { static sut_state s, a, b; sut_outcome o; const uint32_t e[] = {SUT_EVENT_Y, SUT_EVENT_A};"
        "sut_init(&s, &o); sut_mark_failed(&s, SUT_EVENT_S, &o); sut_step(&s, e, 2, 0, 0, &o); sut_save(&s, &a, &b);"
        'for (int i = 0; i < (int)sizeof a; i++) printf("%02x", a.bytes[i]); return 0; }'
    )
    run(tool("gcc"), "main.c", folder=tmp_path)
    assert files.figures["record_format"] == 2
    assert run(tmp_path / "a.out") == (SAMPLES / "record-format-2.hex").read_text().strip()


def test_the_header_and_the_report_say_which_guarantees_a_strategy_lacks():
    whole = fixed_order()
    parking = replace(whole, network=replace(whole.network, recovery="global"))
    for strategy, words in [(parking, "may park a gate"), (clocked(), "a lost top go unnoticed")]:
        files, other = export_c(strategy, "s"), export_c(whole, "s")
        assert words in files["s.h"] and words in "".join(files.report)
        assert words not in other["s.h"] + "".join(other.report)


def test_ids_that_count_up_take_no_room():
    strategy = fixed_order()
    clock, ids = tick_clock(strategy, None), numbered(strategy.network)
    high = Binding(*({key: 70_000 + id for key, id in each.items()} for each in (ids.names, ids.gates, ids.actions)))
    sizes = [
        len(CProgram(ORIGIN, clock, each, "s").table.image) for each in (ids, high, random_binding(clock.network, 0))
    ]
    assert sizes[0] == sizes[1] < sizes[2]


@pytest.mark.parametrize(
    ("stem", "prefix"),
    [("OBC v2.1", "obc_v2_1"), ("2nd", "fdir_2nd"), ("电源", "fdir"), ("stdint", "fdir_stdint"), ("set", "fdir_set")],
)
def test_any_file_name_gives_a_prefix(stem, prefix):
    assert f"{prefix}.c" in export_c(clocked(), stem)


def test_names_that_collide_as_identifiers_are_refused():
    network = Network((), {"X_FOR_G": ("P", "S"), "G": ("Q", "S_FOR_X")}, ())
    with pytest.raises(ModelError, match="claim S for X_FOR_G and claim S_FOR_X for G would both be"):
        export_c(Strategy(network, ORIGIN), "s")
