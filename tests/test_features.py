"""Every reduction, bound and export stands back from a feature that it has not declared."""

import importlib
import math
import re
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from functools import cache
from unittest import mock

import pytest
from pytest import approx

import fdir
from fdir.exchange.convert import MarkovChoices, convert_hidden_model, convert_markov_model, convert_tree
from fdir.exchange.export import plain_strategy
from fdir.exchange.promela_tree import tree_environment
from fdir.missions.model import Mission
from fdir.reporting.walkthrough import Walkthrough
from fdir.studies.jobs import PartBudget, jobs_of
from fdir.studies.reading import read_study_file
from fdir.studies.subsystems import subsystems
from nddft import features
from nddft.errors import ModelError
from nddft.features import Feature, element_features, tree_features
from nddft.lowering import phases as phases_lowering
from nddft.lowering.sensors import lower_monitors
from nddft.measures import Estimate
from nddft.model import (
    BasicEvent,
    Command,
    ConditionalRepair,
    Dependency,
    FalseAlarms,
    FaultTree,
    Gate,
    Kind,
    Monitor,
    Phase,
    WearLaw,
)
from nddft.relations import pinned_tree
from nddft.semantics.flat_tree import FlatTree
from nddft.semantics.flattening import flatten
from nddft.simulation.thinning import thinning
from nddft.statespace.explorer import reduction
from nddft.statespace.reduction import GO_ON
from nddft.structure.consequences import longest_lifetime
from nddft.structure.feeds import split_given_feeds
from nddft.structure.modules import modules
from nddft.structure.parts import split, split_for_curves
from nddft.structure.rewriting import rewrite
from nddft.structure.shape import shape
from nddft.structure.side_parts import side_parts
from nddft.structure.symmetry import symmetries
from nddft.structure.uniform_pools import uniform_pool
from nddft.structure.variants import late_claiming_variant, reclaiming_variant
from nddft.validation import validate
from observability.bounds.beliefs import BeliefBound
from observability.bounds.delayed_observation import unreported_events
from observability.bounds.full_observation import upper_bounds
from observability.bounds.multi_step import multi_step_bound, multi_step_switching_can_gain
from observability.clusters import ObservationStructure
from recovery_automata.automaton import NOTHING, Action, Input, Machine, Output, Table, Timeout
from recovery_automata.export import EXPORTS
from recovery_automata.export.features import CLOCKS, StrategyFeature
from recovery_automata.export.vocabulary import ExportVocabulary
from recovery_automata.network import Event
from recovery_automata.objectives import OBJECTIVES
from synthesis.analysis.audit.sequence_search import SequenceSearch
from synthesis.analysis.context import AnalysisContext
from synthesis.analysis.departures import find_departures
from synthesis.analysis.failure_sequences import FailureSpace
from synthesis.analysis.importance.probabilities import FailureProbabilities
from synthesis.analysis.importance.reweighting import ReweightableChain
from synthesis.analysis.importance.unit_bounds import unit_bounds
from synthesis.bounds.by_parts import bound_by_parts
from synthesis.bounds.implicit import is_covered
from synthesis.bounds.time_dependent import optimal_curve
from synthesis.budgets import Effort
from synthesis.compiled_network import CompiledNetwork
from synthesis.evaluation.closed_loop import drop_idle_spares, drop_post_failure_machines
from synthesis.evaluation.curves import EventCurve
from synthesis.evaluation.evaluator import Evaluator
from synthesis.evaluation.frequency import frequency_bounds
from synthesis.extraction.decision_model import DecisionModel
from synthesis.networks import network_of
from synthesis.parts import PartModels, Parts
from synthesis.plain import gate_groups
from synthesis.scores import Score
from synthesis.settings import Settings
from tests.fdir.shell import ROOT

TREE = """toplevel T; T or G1 G2 W; G1 csp A S; G2 csp B S; W and M N; M or C D; N or E F;
A lambda=1; B lambda=2; S lambda=0.5; C lambda=1; D lambda=1; E lambda=1; F lambda=1;"""
PAIRS = "toplevel T; T or G1 G2; G1 csp A S; G2 csp B R; A lambda=1; B lambda=1; S lambda=2; R lambda=2;"
WATCHED = PAIRS + " M observer A S B R obsRate=0;"
SLOWLY_WATCHED = PAIRS + " M observer G1 G2 obsRate=5;"
FED = (
    "toplevel T; T or "
    + " ".join(f"G{n}" for n in range(10))
    + ";"
    + "".join(f"G{n} csp A{n or ''} S{n}; A{n or ''} lambda=1; S{n} lambda=1; D{n} fdep F S{n};" for n in range(10))
    + "F lambda=1;"
)
REPAIRED_PAIRS = PAIRS.replace("T or", "T and").replace("lambda", "repair=9 lambda")
POOL = "toplevel G; G csp A S; A lambda=1; S lambda=2;"
STATIC = "toplevel T; T and A B; A lambda=1; B lambda=2;"
WIDE = f"toplevel T; T or A {' '.join(f'E{n}' for n in range(30))}; A lambda=1;" + "".join(
    f"E{n} lambda=1;" for n in range(30)
)


@dataclass(frozen=True)
class IrradiatedEvent(BasicEvent):
    dose: float = 0.0


@dataclass(frozen=True)
class Crew:
    name: str
    line: int | None = None


@dataclass(frozen=True)
class PhasedTree(FaultTree):
    mission_phases: tuple[float, ...] = field(default=(), compare=False)


def extended(cls, value, **more):
    return cls(**{each.name: getattr(value, each.name) for each in fields(value)}, **more)


def with_irradiated_event(tree):
    irradiated = extended(IrradiatedEvent, tree.events[0], dose=2.0)
    return replace(tree, elements=tuple(irradiated if each is tree.events[0] else each for each in tree.elements))


def with_crew(tree):
    return replace(tree, elements=(*tree.elements, Crew("Crew")))


def with_phases(tree):
    return extended(PhasedTree, tree, mission_phases=(1.0,))


# The step function ignores all three. Each comes with the words by which a refusal names it.
ADDITIONS = {
    with_irradiated_event: '"A"',
    with_crew: '"Crew"',
    with_phases: "The tree has the attribute mission_phases",
}
each_addition = pytest.mark.parametrize("add", ADDITIONS, ids=lambda add: add.__name__)


@cache
def declarations():
    found = {}
    for package in ("nddft", "synthesis", "observability", "fdir"):
        for path in (ROOT / package).rglob("*.py"):
            text = path.read_text(encoding="utf-8")
            names = re.findall(r"^(\w+) = Support\(", text, re.MULTILINE)
            assert len(names) == len(re.findall(r"\bSupport\(", text)), f"{path} has a declaration without a name"
            for name in names:
                assert name not in found
                module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
                found[name] = getattr(module, name)
    return found


def equal_up_to_names(tree):
    renamed = tuple(replace(each, name="Top") if each.name == "T" else each for each in tree.elements)
    return shape(tree).key == shape(replace(tree, top="Top", elements=renamed)).key


def splits_a_study(tree):
    study = read_study_file(str(ROOT / "missions/probe-study.yaml"))
    return len(subsystems(study.cases[0].mission, study.decisions, [tree])) > 1


def drops_a_late_machine(tree):
    machine = Machine(("G1",), (Input(frozenset(["G1"])),), (NOTHING,), Table.from_entries(1, [0], [0], [0], [0]))
    return not drop_post_failure_machines(tree, replace(network_of(tree), machines=(machine,))).machines


def bounds_by_parts(tree):
    return bound_by_parts(Parts(tree, True), PartModels(Settings(), 1000), Evaluator(tree, Effort()))


def bounds_by_windows(tree):
    parts = Parts(tree, True, apart=[tree.top])
    found = parts.have_outages and bound_by_parts(parts, PartModels(Settings(), 1000), Evaluator(tree, Effort()))
    return found and found.number < math.inf


def chains_within(tree, states):
    return Evaluator(tree, Effort(max_states=states)).fixed_order_chains()


def sees_all(tree):
    structure = ObservationStructure.of(tree)
    return structure.sees_all(structure.cluster([tree.top]))


def has_clusters(tree):
    structure = ObservationStructure.of(tree)
    return len(structure.clusters(structure.gates)) > 1


def leaves_events_out_of_departures(tree):
    with mock.patch.object(FlatTree, "with_events_of", autospec=True, side_effect=FlatTree.with_events_of) as spy:
        find_departures(tree, network_of(tree), 1)
    return not all(
        call.args[1][call.args[0].index[name]] for call in spy.call_args_list for name in call.args[0].model.nodes
    )


def solves_a_unit_alone(tree):
    probabilities = FailureProbabilities(AnalysisContext(tree, None, Effort()), "unreliability", 1.0)
    with mock.patch.object(probabilities, "of", wraps=probabilities.of) as spy:
        found = probabilities.of_unit(tree.nodes["A"]).value
    assert found == approx(1 - math.exp(-1)) or not tree_features(tree).isdisjoint(features.TIME)
    return len(spy.call_args.args[0].nodes) == 1


def groups_of_gates(tree):
    network = replace(network_of(tree), logic=tree)
    return gate_groups(network, CompiledNetwork(network))


def relaxes(tree):
    from synthesis.analysis.fault_tolerance.relaxation import Relaxation

    return Relaxation.of(tree, ["A"], True)


# Per declaration, a tree and a function that says whether the pass has done anything for it.
PASSES = {
    "REWRITING": (TREE, lambda tree: rewrite(tree).steps),
    "SPLITTING": (TREE, lambda tree: split(tree).parts != (pinned_tree(tree),)),
    "MUTEX_ENCODING": (STATIC + " X mutex A B;", lambda tree: len(split_for_curves(tree).parts) > 1),
    "MODULES": (TREE, lambda tree: modules(tree).inner or modules(tree).outer != pinned_tree(tree)),
    "SYMMETRY": (TREE, lambda tree: symmetries(tree, "local")),
    "SHAPE": (TREE, equal_up_to_names),
    "SIDE_PARTS": (TREE, side_parts),
    "LONGEST_LIFETIME": (TREE, lambda tree: longest_lifetime(tree) < math.inf),
    "DONT_CARE": (TREE, lambda tree: len(reduction(flatten(tree), "local", relevant=["T"]).relevance.facts)),
    "AVOID_LOSS": (TREE, lambda tree: reduction(flatten(tree), "local", avoid_loss=True).avoid_loss),
    "THINNING": (WIDE, lambda tree: thinning(flatten(tree)).rate),
    "CLOSED_FORM": ("toplevel A; A lambda=1;", EventCurve.of),
    "IDLE_SPARES": (TREE, lambda tree: "S" not in drop_idle_spares(pinned_tree(tree), ()).nodes),
    "POST_FAILURE_MACHINES": (SLOWLY_WATCHED, drops_a_late_machine),
    "MACHINE_PER_GROUP": (PAIRS, lambda tree: len(list(groups_of_gates(tree))) > 1),
    "TIME_DEPENDENT_BOUND": (TREE, lambda tree: optimal_curve(DecisionModel(tree, Settings(), 1000).until_failure)),
    "BOUND_BY_PARTS": (TREE, bounds_by_parts),
    "IMPLICIT_BOUND": (TREE, lambda tree: is_covered(DecisionModel(tree, Settings(), 1000).until_failure)),
    "BOUND_BY_WINDOWS": (REPAIRED_PAIRS, bounds_by_windows),
    "FREQUENCY": (REPAIRED_PAIRS, lambda tree: frequency_bounds(tree, chains_within(tree, 10))),
    "COUNTING": (POOL, uniform_pool),
    "SINGLE_STEP_BOUND": (PAIRS, lambda tree: not multi_step_switching_can_gain(tree)),
    "MULTI_STEP_BOUND": (PAIRS, lambda tree: multi_step_bound(lower_monitors(tree).tree, Settings(), 1000)),
    "DELAYED_OBSERVATION_BOUND": (SLOWLY_WATCHED, unreported_events),
    "FULL_OBSERVATION_BOUND": (
        WATCHED,
        lambda tree: upper_bounds(tree, Settings(), Score(Estimate.exact(0.1), False)).any_time,
    ),
    "BELIEF_BOUND": (WATCHED, lambda tree: BeliefBound(tree, Settings(), 1.0, 1.0).tighten(Score.of_mttf(0.1))),
    "FULL_INFORMATION": (WATCHED, sees_all),
    "CLUSTERS": (WATCHED, has_clusters),
    "RELAXATION": (TREE, relaxes),
    "REWEIGHTING": (
        TREE,
        lambda tree: ReweightableChain.of(AnalysisContext(tree, None, Effort()), tree, "unreliability", 1.0, 1000),
    ),
    "UNIT_BOUNDS": (
        PAIRS,
        lambda tree: unit_bounds(AnalysisContext(tree, None, Effort()), replace(tree, top="S"), 1.0),
    ),
    "PLAIN_UNITS": (STATIC, lambda tree: AnalysisContext(tree, None, Effort()).has_plain_units(tree)),
    "SHARED_FEEDS": (FED, split_given_feeds),
    "MEAN_RATES": (TREE, lambda tree: FailureSpace(AnalysisContext(tree, None, Effort()), tree).has_rates),
    "UNIT_ALONE": (STATIC, solves_a_unit_alone),
    "DEPARTURE_CONES": (PAIRS.replace("T or", "T and"), leaves_events_out_of_departures),
    "AUDIT_CONES": (PAIRS, lambda tree: "B" not in SequenceSearch(tree, network_of(tree), False).cone(["G1"])),
    "SUBSYSTEMS": (TREE, splits_a_study),
}


def promela_environment(tree):
    strategy = fdir.synthesize(fdir.parse(PAIRS)).strategy
    return tree_environment(tree, strategy, ExportVocabulary(strategy.network))


# Per declaration, a tree and the ways to export it.
TREE_EXPORTS = {
    "GALILEO": (TREE, [lambda tree: convert_tree(tree, "galileo")]),
    "VIRSAT_GALILEO": (TREE, [lambda tree: convert_tree(tree, "galileo", "virsat")]),
    "STORM_GALILEO": (TREE, [lambda tree: convert_tree(tree, "galileo", "storm")]),
    "STORM_JSON": (TREE, [lambda tree: convert_tree(tree, "storm-json")]),
    "OPEN_PSA": (STATIC, [lambda tree: convert_tree(tree, "open-psa")]),
    "DOT": (TREE, [lambda tree: convert_tree(tree, "dot")]),
    "PETRI_NET": (TREE, [lambda tree: convert_tree(tree, "pnml"), lambda tree: convert_tree(tree, "pnpro")]),
    "MARKOV_MODEL": (
        TREE,
        [lambda tree, to=to: convert_markov_model(tree, to, MarkovChoices(), Effort()) for to in ("drn", "jani")],
    ),
    "POMDP": (WATCHED, [lambda tree: convert_hidden_model(tree, "pomdp", Effort())]),
    "OTHER_SEMANTICS": (TREE, [lambda tree: fdir.analyze(tree, semantics="storm")]),
    "PROMELA": (PAIRS, [promela_environment]),
    "WALKTHROUGH": (TREE, [lambda tree: Walkthrough(tree, {"classic": None}).data()]),
}


def test_every_declaration_is_tried_here():
    assert declarations().keys() == PASSES.keys() | TREE_EXPORTS.keys() | {"_EXPONENTIAL"}


def with_first_event(tree, **changes):
    return replace(tree, elements=tuple(replace(e, **changes) if e is tree.events[0] else e for e in tree.elements))


def in_two_phases(tree, tops=None):
    phases = Phase("Early", 0.0), Phase("Late", 1.0)
    return phases_lowering.with_phases(tree, phases, tops or [tree.top] * 2, {}, "Mission")


TIMINGS = {
    Feature.WEAR: lambda tree: with_first_event(tree, wear=WearLaw("weibull", 2.0)),
    Feature.FIXED_TIME: lambda tree: with_first_event(tree, repair=1.0, fixed_repair=True),
    Feature.INSPECTION: lambda tree: with_first_event(tree, inspection=1.0),
    Feature.PHASES: lambda tree: in_two_phases(with_first_event(tree, phase_factors=(2.0, 1.0))),
}


@pytest.mark.parametrize("feature", TIMINGS, ids=lambda each: each.name)
def test_what_does_not_declare_a_feature_of_time_is_off_or_refuses(feature):
    add, undeclared = TIMINGS[feature], {name for name, each in declarations().items() if feature not in each.features}
    assert feature in tree_features(add(fdir.parse(TREE))) and {"THINNING", "MARKOV_MODEL"} <= undeclared
    for name in sorted(undeclared & PASSES.keys()):
        text, applies = PASSES[name]
        assert not applies(add(fdir.parse(text))), name
    for name in sorted(undeclared & TREE_EXPORTS.keys()):
        text, exports = TREE_EXPORTS[name]
        for export in exports:
            with pytest.raises(ModelError, match="cannot express"):
                export(add(fdir.parse(text)))


@pytest.mark.parametrize("feature", TIMINGS, ids=lambda each: each.name)
def test_no_plain_chain_stands_in_for_a_feature_of_time(feature):
    tree = pinned_tree(TIMINGS[feature](fdir.parse(TREE)))
    with pytest.raises(ModelError, match="one Markov chain cannot express"):
        Evaluator(tree, Effort()).fixed_order_chains().unfold_whole(tree, GO_ON)


def with_operation(tree, **what):
    """The tree with an operation in series with its top."""
    added = BasicEvent("Operation", repair=5.0, **what), Gate("Whole", Kind.OR, (tree.top, "Operation"))
    return validate(replace(tree, top="Whole", elements=(*tree.elements, *added)))


def with_monitors(tree, *monitors):
    watched = (Monitor(f"Eye{k}", (tree.top,), **each) for k, each in enumerate(monitors))
    return lower_monitors(replace(tree, elements=(*tree.elements, *watched)), [tree.top]).tree


ESCALATIONS = {
    Feature.COMMAND: lambda tree: with_operation(tree, command=Command(clears=("A",))),
    Feature.SWITCH_OVER: lambda tree: with_operation(tree, switch_over_of=tree.spare_gates[0].name),
    Feature.VIEWS: lambda tree: with_monitors(tree, {}, {"false_alarms": FalseAlarms(1.0, 0.1)}),
    Feature.MIRROR: lambda tree: with_monitors(tree, {"coverage": 0.5}),
}


@pytest.mark.parametrize("feature", [Feature.COMMAND, Feature.SWITCH_OVER], ids=lambda each: each.name)
def test_what_does_not_declare_an_operation_is_off_or_refuses(feature):
    add = ESCALATIONS[feature]
    for name in sorted(name for name, each in declarations().items() if feature not in each.features):
        text, uses = PASSES.get(name) or TREE_EXPORTS.get(name)
        if feature is Feature.SWITCH_OVER and not fdir.parse(text).spare_gates:
            continue
        if name in PASSES:
            assert not uses(add(fdir.parse(text))), name
        for export in uses if name in TREE_EXPORTS else ():
            with pytest.raises(ModelError, match="cannot express"):
                export(add(fdir.parse(text)))


@pytest.mark.parametrize("feature", ESCALATIONS, ids=lambda each: each.name)
@pytest.mark.parametrize("name", ["DONT_CARE", "REWRITING", "MODULES", "SYMMETRY", "THINNING"])
def test_the_reductions_take_operations_and_monitors_that_may_be_wrong(name, feature):
    wide = TREE.replace("N or E F;", f"N or E F {' '.join(f'E{n}' for n in range(20))};")
    tree = ESCALATIONS[feature](fdir.parse(wide + "".join(f"E{n} lambda=1;" for n in range(20))))
    assert feature in tree_features(tree) and PASSES[name][1](tree)


def test_activation_by_phases_switches_rewriting_off():
    tree = in_two_phases(fdir.parse(TREE), ["T", "G1"])
    assert Feature.PHASED_ACTIVATION in tree_features(tree) and not rewrite(tree).steps


@each_addition
@pytest.mark.parametrize("name", PASSES)
def test_a_reduction_or_bound_is_off_for_an_unknown_feature(name, add):
    text, applies = PASSES[name]
    assert applies(fdir.parse(text))
    assert not applies(add(fdir.parse(text)))


@each_addition
@pytest.mark.parametrize("name", TREE_EXPORTS)
def test_an_export_refuses_an_unknown_feature_by_name(name, add):
    text, exports = TREE_EXPORTS[name]
    for export in exports:
        assert export(fdir.parse(text))
        with pytest.raises(ModelError, match=f"{ADDITIONS[add]}.*{declarations()[name].name} cannot express"):
            export(add(fdir.parse(text)))


@each_addition
@pytest.mark.parametrize("text", [TREE, TREE.replace("lambda=1;", "lambda=1 repair=3;")], ids=["plain", "repairable"])
def test_analysis_is_that_without_reductions(text, add):
    tree = fdir.parse(text)
    found, unreduced = fdir.analyze(add(tree), None, [0.5]), fdir.analyze(tree, None, [0.5], reductions=False)
    for key in ("mttf", "unreliability", "markov_states", "largest_model_states", "status", "rewrites"):
        assert getattr(found, key) == getattr(unreduced, key)
    assert found.largest_model_states > fdir.analyze(tree, None, [0.5]).largest_model_states


@each_addition
@pytest.mark.parametrize(
    ("text", "objective", "status"),
    [(TREE, "mttf", "optimal"), (TREE, "reliability", "bounded"), (WATCHED, "mttf", "bounded")],
    ids=["mttf", "reliability", "monitored"],
)
def test_synthesis_is_that_without_reductions(text, objective, status, add):
    tree, options = fdir.parse(text), {"mission_time": 0.5} if objective == "reliability" else {}
    found, unreduced = (fdir.synthesize(add(tree), objective, reductions=each, **options) for each in (True, False))
    for key in ("value", "markov_states", "largest_model_states", "status", "rewrites"):
        assert getattr(found, key) == getattr(unreduced, key)
    assert found.status == status
    assert found.value == approx(fdir.synthesize(tree, objective, **options).value, rel=1e-6)


@each_addition
def test_the_page_is_made_without_its_walkthrough(add):
    page, usual = (fdir.report(tree, None, 0.5) for tree in (add(fdir.parse(PAIRS)), fdir.parse(PAIRS)))
    assert any(re.search(f"{ADDITIONS[add]}.*the walk-through cannot express", each) for each in page.warnings)
    assert "new Panel(" not in page.html and "new Panel(" in usual.html
    assert page.single_points == usual.single_points


def test_a_mission_with_a_new_field_stays_one_job():
    @dataclass(frozen=True, kw_only=True)
    class CrewedMission(Mission):
        crews: int = field(default=0, compare=False)

    mission = fdir.load(ROOT / "missions/probe.yaml")
    assert len(jobs_of(extended(CrewedMission, mission), PartBudget())) > 1
    (one,), (two,) = (jobs_of(extended(CrewedMission, mission, crews=count), PartBudget()) for count in (1, 2))
    assert one.tree.crews == 1 and one.key != two.key


def test_new_kinds_effects_and_fields_are_in_no_declaration():
    new = Enum("New", {"GRACE": "grace"}).GRACE

    @dataclass(frozen=True)
    class CrewRepair(ConditionalRepair):
        crew: str = ""

    repaired = BasicEvent("X", 1.0, conditional_repairs=(CrewRepair(1.0, ("A",), "ground"),))
    unknown = {
        "is a GRACE gate": Gate("X", new, ("A",)),
        "has the role grace": replace(fdir.parse(STATIC).gates[0], name="X", role=new),
        "has the effect grace": Dependency("X", "A", ("B",), 1.0, effect=new),
        "has the attribute crew": repaired,
    }
    for phrase, element in unknown.items():
        tree = fdir.parse(STATIC)
        assert phrase in element_features(element)
        assert not any(
            each.covers(replace(tree, elements=(*tree.elements, element))) for each in declarations().values()
        )


def test_a_new_field_of_the_tree_counts_only_when_it_is_set():
    tree = fdir.parse(TREE)
    assert tree_features(extended(PhasedTree, tree)) == tree_features(tree)


def test_the_groups_of_features_are_closed():
    """A new feature goes into the declaration of each pass that is sound for it, and not into a group."""
    sizes = {name: len(each) for name, each in vars(features).items() if isinstance(each, frozenset)}
    assert sizes == {
        "EVENTS": 3,
        "STATIC_TREE": 7,
        "STORM_GATES": 5,
        "CORE_ELEMENTS": 17,
        "SHORTHAND": 4,
        "EXPANDED_SHORTHAND": 4,
        "LOWERED_TREE": 23,
        "STORM_SEMANTICS": 4,
        "LAWS": 2,
        "PHASED": 2,
        "TIME": 5,
        "OPERATIONS": 2,
        "UNTRUTHFUL_MONITORS": 2,
        "ESCALATION": 6,
        "CLAIMING_VARIANTS": 3,
    }


def test_other_tools_claiming_switches_reductions_off_where_spares_are_shared():
    private, shared = (fdir.parse(text.replace("lambda=1;", "lambda=1 repair=3;")) for text in (PAIRS, TREE))
    nested = fdir.parse("toplevel T; T csp G1 G2; G1 csp A S; G2 csp B S; A lambda=1; B lambda=1; S lambda=1;")
    assert len(split(reclaiming_variant(private)).parts) == 2
    assert Feature.RECLAIMING_WITH_RIVALS in tree_features(reclaiming_variant(shared))
    assert len(split(reclaiming_variant(shared)).parts) == 1
    assert not declarations()["DONT_CARE"].covers(late_claiming_variant(nested))


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ("A lambda=1 phases=2 repair=1; D fdep B S;", '"A#renewal" is a repair dependency'),
        ("A lambda=1; D pdep=0.5 B S;", '"D#draw" is part of a probabilistic dependency'),
    ],
)
def test_promela_refuses_the_dependencies_that_its_environment_lacks(more, named):
    with pytest.raises(ModelError, match=named):
        promela_environment(fdir.parse(PAIRS.replace("A lambda=1;", more)))


@cache
def pairs_strategy():
    return plain_strategy(fdir.synthesize(fdir.parse(PAIRS)).strategy)


def with_field(value):
    cls = dataclass(frozen=True)(type("New", (type(value),), {"__annotations__": {"extra": int}, "extra": 0}))
    return extended(cls, value, extra=1)


def with_network(strategy, **changes):
    return replace(strategy, network=replace(strategy.network, **changes))


def with_machine(strategy, **changes):
    first, *others = strategy.network.machines
    return with_network(strategy, machines=(replace(first, **changes), *others))


STRATEGY_ADDITIONS = [
    ('"Z" is an event of the kind omen', lambda s: with_network(s, events=(Event("Z", "omen"),))),
    ('"Z" has the attribute extra', lambda s: with_network(s, events=(with_field(Event("Z")),))),
    ("The strategy has the attribute extra", with_field),
    ("The strategy has the attribute extra", lambda s: replace(s, network=with_field(s.network))),
    ("The strategy has remote recovery", lambda s: with_network(s, recovery="remote")),
    ('"G1" has the attribute extra', lambda s: with_network(s, machines=(with_field(s.network.machines[0]),))),
    ('"G1" has the action reset', lambda s: with_machine(s, outputs=(Output((Action("reset", "G1", "S"),)),))),
    ('"G1" has the attribute extra', lambda s: with_machine(s, outputs=(with_field(NOTHING),))),
    ('"G1" has the attribute extra', lambda s: with_machine(s, inputs=(with_field(Input()),))),
    ('"G1" has the attribute extra', lambda s: with_machine(s, timeouts=(with_field(Timeout(0, 1.0, 0, 0)),))),
]


@pytest.mark.parametrize("to", EXPORTS)
def test_an_export_of_strategies_refuses_an_unknown_feature_by_name(to):
    assert EXPORTS[to](pairs_strategy(), "s")
    for named, add in STRATEGY_ADDITIONS:
        with pytest.raises(ModelError, match=f"{named}, which this format cannot express"):
            EXPORTS[to](add(pairs_strategy()), "s")


def test_an_export_of_strategies_refuses_a_known_feature_that_it_does_not_declare():
    export = replace(EXPORTS["dot"], supports=EXPORTS["dot"].supports - CLOCKS)
    with pytest.raises(ModelError, match=f'"G1" {StrategyFeature.TIMEOUTS}'):
        export(with_machine(pairs_strategy(), timeouts=(Timeout(0, 1.0, 0, 0),)), "s")


@pytest.mark.parametrize("like", OBJECTIVES)
def test_an_objective_with_a_new_measure_is_not_solved_as_another(like):
    with pytest.raises(NotImplementedError, match="The objective yield has no decision problem"):
        Settings(replace(OBJECTIVES[like], name="yield", measure="data_yield"))
