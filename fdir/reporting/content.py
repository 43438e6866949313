"""The computation of all that the page of a model shows.

Whatever does not fit the limits is left out, and the page says so.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, TypeVar

from fdir import api
from fdir.analysis.measures import AnalysisRequest
from fdir.analysis.what_if import reduce_scenario
from fdir.missions.model import Mission, Requirement, lifetime_of, naming_of
from fdir.reporting.figures import MeasureCurve, Point, curve_of
from fdir.results.analysis import Analysis
from fdir.results.review import CutSets, Fmeca, Importance
from fdir.results.synthesis import Behaviour, Synthesis
from fdir.scenarios import GivenHistory, Scenario
from fdir.strategies.baseline import (
    FULL_OBSERVATION_WARNING,
    baseline_name,
    never_switching_strategy,
    reactive_strategy,
)
from fdir.strategies.behaviour import behaviour_of
from nddft.errors import ModelError
from nddft.limits import attempt, limited
from nddft.lowering.sensors import reports
from nddft.measures import MTTF, REQUIREMENTS, SERVICE, SERVICES, UNRELIABILITY, interval
from nddft.model import FaultTree, Kind
from nddft.relations import can_switch
from recovery_automata.network import Network
from recovery_automata.rules.fitting import RuleList, fit_rules
from recovery_automata.strategy import Strategy
from synthesis.analysis.departures import find_departures
from synthesis.analysis.results import Departures
from synthesis.budgets import Effort, Time
from synthesis.evaluation.coupling import control_for
from synthesis.evaluation.evaluator import Evaluator

_Result = TypeVar("_Result")
_Started = tuple[Evaluator, Network | None]

MOST_SUBSYSTEMS = 12
MOST_WATCHED = 12
_STEPS, _STEPS_BEYOND = 32, 8  # of the curves, up to the mission time and after it
_JUST_BEFORE = 1 - 1e-6  # a curve can jump where a phase begins
_MOST_DEPARTURES = 8
_MOST_TIED_EVENTS = 24
_RULES_UP_TO = 300  # states; a larger machine has no rules that anyone would read


@dataclass(frozen=True)
class ReportRequest:
    """The model, strategy and options that a report is asked for."""

    model: FaultTree
    strategy: Strategy | None
    time: float | None
    synthesis: bool
    max_order: int
    classes: str | None
    keep: str | None
    effort: Effort
    full_observation: bool
    given: GivenHistory = field(default_factory=GivenHistory)

    @property
    def options(self) -> dict[str, Any]:
        """The effort and the given history, as keywords of the public functions."""
        found = {"reductions": self.effort.reductions, "max_states": self.effort.max_states, "seed": self.effort.seed}
        history = {"failed": self.dated_events(repr), "using": dict(self.given.using), "age": self.given.age or None}
        return found | history if self.given else found

    def dated_events(self, spell: Callable[[float], str]) -> list[str]:
        """Return the given failures and repairs as --failed takes them."""
        pairs = zip(self.given.failed, self.given.times, strict=True)
        return [word if time == self.given.age else f"{word}@{spell(time)}" for word, time in pairs]

    @cached_property
    def aged_model(self) -> FaultTree:
        """The tree with the given age but without the rest of the history, for its phases and dates."""
        return replace(self.model, age=self.given.age) if self.given.age else self.model


@dataclass(frozen=True)
class RecoveryOption:
    """A way to switch spares that the page shows: the strategy or a baseline."""

    key: str  # "strategy", "classic", "reactive" or "never"
    name: str  # within a sentence
    label: str  # in a table
    strategy: Strategy | None = None  # None for the fixed order, and where no gate can switch
    analysis: Analysis | None = None
    can_fly: bool = True  # False if it needs more than the monitors report
    service: Analysis | None = None  # at the mission time alone
    behaviour: Behaviour | None = None  # if it reads monitors

    @property
    def network(self) -> Network | None:
        """The machines of its strategy."""
        return self.strategy.network if self.strategy else None

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords that make a public function evaluate it."""
        is_default = self.key in ("classic", "reactive")
        return {"strategy": None if is_default else self.strategy, "full_observation": self.key == "classic"}

    @property
    def title(self) -> str:
        """Its name for a legend or a heading."""
        return self.name.removeprefix("the ").capitalize()


class SubsystemCurves(NamedTuple):
    """A gate with its unreliability, by the key of the recovery."""

    name: str  # the user's, or the description of a generated gate
    curves: dict[str, MeasureCurve]
    outlives_loss: bool = False  # the strategy is taken to go on after the mission is lost, which it does not on board


class NodeDetection(NamedTuple):
    """The detection measures of one watched node."""

    observability: Point | None  # at the mission time
    ever: float | None  # the probability that its failure is ever seen
    mean_time: float | None  # until it is seen
    status: str  # of the last two


@dataclass
class ReportContent:
    """All that the page of a model shows.

    `strategy` is the user's, or else one that was synthesised to show what it would gain.
    """

    request: ReportRequest
    time: float
    times: list[float]
    recoveries: list[RecoveryOption] = field(default_factory=list)  # the one that is reviewed comes first
    strategy: Strategy | None = None
    synthesis: Synthesis | None = None
    synthesis_repeats: bool = False  # no limit has cut it short, so the same command gives the same strategy
    subsystems: list[SubsystemCurves] = field(default_factory=list)
    required: dict[str, SubsystemCurves] = field(default_factory=dict)  # by the block of a further requirement
    differences: Departures | None = None
    rules: dict[int, RuleList] = field(default_factory=dict)  # by the machine's number
    cutsets: CutSets | None = None
    importance: Importance | None = None
    fmeca: Fmeca | None = None
    detections: dict[str, NodeDetection] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def model(self) -> FaultTree:
        """The tree that is reviewed."""
        return self.request.model

    @property
    def requirements(self) -> tuple[Requirement, ...]:
        """The further requirements of a mission."""
        return _requirements_of(self.model)

    @property
    def reviewed(self) -> RecoveryOption:
        """The recovery that the verdict and the tables are about."""
        return self.recoveries[0]

    @property
    def strategy_option(self) -> RecoveryOption | None:
        """The recovery by the given or the synthesised strategy, if there is one."""
        return next((each for each in self.recoveries if each.key == "strategy"), None)

    @property
    def baselines(self) -> list[RecoveryOption]:
        """The baselines that can fly. Only against those is a gain stated."""
        return [each for each in self.recoveries if each.key != "strategy" and each.can_fly]

    @property
    def shown(self) -> list[RecoveryOption]:
        """All recoveries as tables order them: the baselines, the strategy, and last what cannot fly."""
        return sorted(self.recoveries, key=lambda each: (not each.can_fly, each.key == "strategy"))

    @property
    def shows_service(self) -> bool:
        """Whether the model or the strategy is about outages that are no loss."""
        model, is_aim = self.model, bool(self.strategy and self.strategy.origin.objective == SERVICE)
        return bool(model.service or model.operations) or is_aim or not all(each.is_truthful for each in model.monitors)

    def at_mission_time(self, curve: MeasureCurve) -> Point | None:
        """Return the curve's point at the mission time, if the curve is known."""
        return curve[self.times.index(self.time)] if curve else None

    def loss(self, analysis: Analysis | None, measure: str = "unreliability") -> Point | None:
        """Return an analysis's unreliability or unavailability at the mission time."""
        return self.at_mission_time(curve_of(analysis, measure))


def compute_content(request: ReportRequest) -> ReportContent:
    """Compute the content of a page. Raises LimitError if not even the verdict can be computed."""
    model, given, options = request.model, request.strategy, request.options
    baseline = baseline_name(model, given, request.full_observation)
    time = request.time or _round_time(model, options)
    times = _curve_times(request.aged_model, time)
    content = ReportContent(request, time, times, strategy=given)
    measures = [MTTF, "unreliability", *["unavailability", "steady_availability"] * model.has_repairable_units]
    measures += [REQUIREMENTS] * bool(content.requirements or (request.given.age and lifetime_of(model)))

    def analyse(recovery: RecoveryOption) -> Analysis:
        return api.analyze(model, times=times, measures=measures, **recovery.arguments, **options)

    def try_compute(share: float, what: str, work: Callable[[], _Result]) -> _Result | None:
        if (result := attempt(work, share)) is None:
            content.warnings.append(f"{what} could not be computed within the limits.")
        content.warnings += (each for each in getattr(result, "warnings", ()) if each != FULL_OBSERVATION_WARNING)
        return result

    def compare(recovery: RecoveryOption, share: float) -> None:
        figures = try_compute(share, f"The figures of {recovery.name}", partial(analyse, recovery))
        content.recoveries.append(replace(recovery, analysis=figures))

    if given:
        subject = RecoveryOption("strategy", "the given strategy", "strategy", given)
    else:
        subject = _reactive_rule(request) if baseline == "reactive rule" else _fixed_order(model)
    first = attempt(partial(analyse, subject), Time.FIRST_FIGURES) or analyse(subject)
    content.warnings += first.warnings
    content.recoveries.append(replace(subject, analysis=first))
    if model.monitors and can_switch(model):
        others = [try_compute(0.2, "The reactive rule", partial(_reactive_rule, request))]
        others += [
            RecoveryOption("never", "never switching", "never switching", never_switching_strategy(model)),
            _fixed_order(model),
        ]
    else:
        others = [_fixed_order(model)] if given else []
    for other in others:
        if other and other.key != subject.key:
            compare(other, 0.2 / len(others))
    asked: dict[str, Any] = {"mission_time": time, **subject.arguments, **options}
    content.fmeca = try_compute(
        0.15, "The FMECA", partial(api.fmeca, model, classes=request.classes, keep=request.keep, **asked)
    )
    content.cutsets = try_compute(
        0.25, "The cut sets", partial(api.cutsets, model, max_order=request.max_order, **asked)
    )
    if content.cutsets and not content.cutsets.max_order:  # not even the single points are known
        content.cutsets = None
    content.importance = try_compute(0.3, "The importance", partial(api.importance, model, **asked))
    if not given and request.synthesis and can_switch(model):
        try:
            content.synthesis = try_compute(0.6, "A strategy to compare with", partial(_synthesise, content))
        except ModelError as error:  # a tree that can be analysed but not synthesised for
            content.warnings.append(f"No strategy was synthesised to compare with. {error}")
        if content.synthesis:
            content.strategy = content.synthesis.strategy
            compare(RecoveryOption("strategy", "the synthesised strategy", "strategy", content.strategy), 0.5)
    if content.shows_service:
        for place, recovery in enumerate(content.recoveries):
            work = partial(api.analyze, model, times=[time], measures=SERVICES, **recovery.arguments, **options)
            service = try_compute(
                Time.SERVICE_TABLE / len(content.recoveries), f"The service under {recovery.name}", work
            )
            content.recoveries[place] = replace(recovery, service=service, behaviour=_behaviour(content, recovery))
    blocks, shown = [each.block for each in content.requirements], subsystems_of(model)[:MOST_SUBSYSTEMS]
    names = list(dict.fromkeys([*blocks, *shown]))
    started = cache(partial(_started, content))  # the subsystems share the parts that it has solved
    curves = {name: _subsystem(content, started, name, 0.6 / (len(names) - at)) for at, name in enumerate(names)}
    content.subsystems, content.required = [curves[name] for name in shown], {name: curves[name] for name in blocks}
    if model.monitors and not request.given:
        _add_detections(content)
    if content.strategy and content.strategy.network.has_exceptions:
        _add_departures_and_rules(content, content.strategy)
    return content


def _behaviour(content: ReportContent, recovery: RecoveryOption) -> Behaviour | None:
    """Return what the strategy or the reactive rule does in a new system. Only a synthesis prices its times."""
    network, searched = recovery.network, content.synthesis and content.synthesis.monitoring
    if not network or network.observation != "partial" or recovery.key == "never" or content.request.given:
        return None
    if searched and recovery.key == "strategy" and searched.horizon == content.time:
        return searched.behaviour
    return behaviour_of(Evaluator(content.model, content.request.effort), network, content.time, Time.ACTIVITY_TABLE)[0]


def _requirements_of(model: FaultTree) -> tuple[Requirement, ...]:
    return model.requirements if isinstance(model, Mission) else ()


def _curve_times(model: FaultTree, time: float) -> list[float]:
    """Return even steps to beyond the mission time, the times of the requirements, and both sides of each phase."""
    dates = [lifetime_of(model) or 0.0, *(each.at for each in _requirements_of(model))]
    times = {time * step / _STEPS for step in range(_STEPS + _STEPS_BEYOND + 1)}
    times |= {date - model.age for date in dates if date > model.age}
    starts = [each for each in model.phase_changes if each <= max(times)]
    return sorted(times.union(starts, (each * _JUST_BEFORE for each in starts)))


def _fixed_order(model: FaultTree) -> RecoveryOption:
    if model.monitors and can_switch(model):
        return RecoveryOption("classic", "the fixed order with full observation", "full observation", can_fly=False)
    return RecoveryOption("classic", "the fixed order", "fixed order")


def _reactive_rule(request: ReportRequest) -> RecoveryOption:
    rule = reactive_strategy(request.model, request.effort) if can_switch(request.model) else None
    return RecoveryOption("reactive", "the reactive rule", "reactive rule", rule)


def subsystems_of(model: FaultTree) -> list[str]:
    """Return the gates below the first gate that has several children. Of phases with different tops, those of each."""

    def below(name: str) -> list[str]:
        while len(model.children(name)) == 1:
            (name,) = model.children(name)
        return [child for child in model.children(name) if model.children(child)]

    tops = [gate.children[0] for gate in model.gates if gate.kind is Kind.PHASED]
    if not tops:
        return below(model.top)
    whole = {top for top in tops if below(top)}  # these are shown by their parts
    return list(dict.fromkeys(name for top in tops for name in below(top) or [top] if name not in whole))


def _round_time(model: FaultTree, options: dict[str, Any]) -> float:
    """Return a round time for the curves: 1, 2 or 5 times a power of ten, at most half the MTTF."""
    found = attempt(lambda: api.analyze(model, measures=[MTTF], **options), Time.TIME_AXIS)
    rates = [event.rate for event in model.events if event.rate] or [1.0]
    life = found.mttf if found and found.mttf and found.mttf < math.inf else 2 / max(rates)
    life = min(life, 2 / min(rates))  # with repair, the MTTF can be beyond any mission
    power = math.floor(math.log10(life / 2))
    return max((each for step in (2, 5) if (each := float(f"{step}e{power}")) <= life / 2), default=float(f"1e{power}"))


def _synthesise(content: ReportContent) -> Synthesis:
    aim: dict[str, Any] = {"objective": "reliability", "mission_time": content.time} if content.request.time else {}
    with limited() as limits:
        found = api.synthesize(content.model, **aim, **content.request.options)
    content.synthesis_repeats = not limits.reached
    return found


def _started(content: ReportContent, key: str) -> _Started:
    """Return an evaluator of the tree, and the machines of a recovery, as they are after the given history."""
    request, recovery = content.request, next(each for each in content.recoveries if each.key == key)
    if not request.given:
        return Evaluator(request.model, request.effort), recovery.network
    strategy, sees_all = recovery.arguments["strategy"], recovery.arguments["full_observation"]
    scenario = Scenario(request.given, full_observation=sees_all)
    found = reduce_scenario(AnalysisRequest(request.model, strategy, [], []), scenario, request.effort).request
    return Evaluator(found.model, request.effort), found.network


def _subsystem(content: ReportContent, started: Callable[[str], _Started], name: str, share: float) -> SubsystemCurves:
    is_required = any(each.block == name for each in content.requirements)
    outlives_loss = False

    def curve(recovery: RecoveryOption) -> MeasureCurve:
        nonlocal outlives_loss
        whole, network = started(recovery.key)
        evaluator = whole.for_node(name)
        if network and not is_required and _is_tied_by_loss(evaluator, network):
            network, outlives_loss = replace(network, ends_at_loss=False), True
        figures = evaluator.evaluate(network, [UNRELIABILITY], content.times, is_required).estimates(UNRELIABILITY)
        return [Point(each.value, interval(each, probability=True), each.status) for each in figures]

    share /= len(content.recoveries)
    curves = {x.key: attempt(partial(curve, x), share) or [] for x in content.recoveries}
    return SubsystemCurves(naming_of(content.model).description(name), curves, outlives_loss)


def _is_tied_by_loss(evaluator: Evaluator, network: Network) -> bool:
    """Return whether a subsystem needs one chain of a large tree only because the strategy ends with the mission."""
    tree, effort = evaluator.tree, evaluator.effort
    if not (network.ends_at_loss and effort.reductions) or effort.max_states or len(tree.events) <= _MOST_TIED_EVENTS:
        return False
    return bool(control_for(tree, network).whole) and not control_for(tree, replace(network, ends_at_loss=False)).whole


def _add_detections(content: ReportContent) -> None:
    from observability.detection import observability, time_to_observation

    evaluator, network = Evaluator(content.model, content.request.effort), content.reviewed.network

    def detection(name: str) -> NodeDetection:
        seen = observability(evaluator, network, name, [content.time], steady=False).at_times
        point = Point(seen[0].value, interval(seen[0], probability=True), seen[0].status) if seen else None
        first = time_to_observation(evaluator, network, name)
        if first is None:
            return NodeDetection(point, None, None, "unknown")
        return NodeDetection(point, first.probability, first.mean_time, first.status)

    names = [name for name, report in reports(content.model).items() if not report.is_monitor][:MOST_WATCHED]
    for place, name in enumerate(names):
        if found := attempt(partial(detection, name), Time.DETECTION_TABLE / (len(names) - place)):
            content.detections[name] = found


def _add_departures_and_rules(content: ReportContent, strategy: Strategy) -> None:
    network = strategy.network
    if content.baselines:
        search = partial(find_departures, content.model, network, _MOST_DEPARTURES, content.baselines[0].network)
        content.differences = attempt(search, Time.DEPARTURES)
    for number, machine in enumerate(network.machines):
        if network.observation == "partial" and machine.gates and machine.states <= _RULES_UP_TO:
            book = attempt(partial(fit_rules, network, machine), Time.RULES_OF_A_MACHINE)
            if isinstance(book, RuleList):
                content.rules[number] = book
