"""Synthesis under partial observation: the baselines first, then machines by units, the bound, and one for the whole.

Every candidate is judged on the true hidden model, by the same path as `fdir analyze`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from nddft.errors import LimitError, Restless
from nddft.limits import attempt, checkpoint, remark
from nddft.model import FaultTree
from nddft.structure.sensors import reports
from observability.aims import Aim, Detection, Pace, score_of
from observability.bound import Bounds, upper_bounds
from observability.evaluation import HiddenEvaluator
from observability.plans import Planner
from observability.trials import rough_lifetime, rough_score
from observability.unit_search import Plan, Solution
from recovery_automata.automaton import Machine
from recovery_automata.network import Event, Network
from synthesis.effort import DEFAULT_STATES
from synthesis.objectives import OPTIMAL, SAME, Score
from synthesis.settings import Settings

_SHARE = 4  # many strategies are judged, so each gets this part of the default budget of states
_CLEARLY = 0.03  # what a short simulation can tell
_STEPS = 3e8  # of a simulation, times its events


@dataclass(frozen=True, eq=False)
class Candidate:
    plan: Plan
    network: Network
    score: Score
    source: str  # "nothing", "reactive" or "search"


@dataclass(frozen=True)
class Outcome:
    delivered: Candidate
    nothing: Score
    reactive: Candidate | None
    classic: Score | None
    bound: Score | None
    seeing_all: Score | None
    min_timeout: float

    @property
    def status(self) -> str:
        return self.delivered.score.status(self.bound)


def synthesise(tree: FaultTree, aim: Aim, settings: Settings, min_timeout: float | None = None) -> Outcome:
    """The `aim` stands in place of the objective of the settings."""
    return _Search(tree, aim, settings, min_timeout).run()


class _Search:
    def __init__(self, tree: FaultTree, aim: Aim, settings: Settings, min_timeout: float | None) -> None:
        self.tree, self.aim, self.settings, effort = tree, aim, settings, settings.effort
        states = effort.max_states or (DEFAULT_STATES // _SHARE if effort.reductions else None)
        steps = min(effort.steps, int(_STEPS / (len(tree.events) + 10)))
        self.evaluator = HiddenEvaluator(tree, replace(effort, max_states=states, steps=steps))
        self.pace = Pace.of(tree, rough_lifetime(tree, effort.seed), min_timeout)
        self.planner = Planner(tree, aim, settings, self.pace)
        self.events = tuple(
            Event(name, "monitor" if each.is_monitor else "seen") for name, each in reports(tree).items()
        )
        self.candidates: list[Candidate] = []
        self.bound: Score | None = None
        self.bounds = Bounds()

    def run(self) -> Outcome:
        nothing = self._judged((), "nothing", 0.3) or self._judged((), "nothing", 0.9)
        if nothing is None:
            checkpoint()
            raise LimitError(
                "Not even doing nothing could be evaluated within the limits. Raise them, or --max-states."
            )
        classic = attempt(partial(score_of, self.aim, self.evaluator, None), 0.15)
        by_rule = attempt(lambda: self.planner.reactive, 0.15)
        reactive = None if by_rule is None else self._judged(by_rule, "reactive", 0.3)
        if self.planner.watch.gates or isinstance(self.aim, Detection):
            attempt(self._for_detection if isinstance(self.aim, Detection) else self._improve)
        elif nothing.score.figure.status != "estimated":
            self.bound = nothing.score.at_best
            self.bounds = Bounds(self.bound, self.bound, is_loose=not nothing.score.exact)
        delivered, bound = self._best(), self.bound
        if bound and bound.shortfall(delivered.score) > 0:
            if _refutes(delivered.score, bound):
                remark("An upper bound came out below the value, so none is given. Please report this tree.")
                bound, self.bounds = None, Bounds()
            elif delivered.score.figure.status == "estimated":
                delivered, nothing = _capped(delivered, bound), _capped(nothing, bound)
                reactive = reactive and _capped(reactive, bound)
            else:
                bound = delivered.score
        seeing = self.bounds.at_events
        if seeing and self.bounds.is_loose:
            seeing = replace(seeing, figure=replace(seeing.figure, status="bounded"))
        return Outcome(delivered, nothing.score, reactive, classic, bound, seeing, self.pace.min_timeout)

    def _for_detection(self) -> None:
        self._take(attempt(self.planner.whole, 0.7))
        if self._best().score.is_loss and self._best().score.number == 0:
            self.bound = self._best().score

    def _improve(self) -> None:
        """Where nothing is hidden, one machine is best. Several are smaller, so they are tried first."""
        reductions = self.settings.effort.reductions
        apart = reductions and self.planner.has_several_units
        optimum = None if apart else self._informed()
        if reductions and not optimum:
            self._by_units()
        self.bounds = attempt(partial(upper_bounds, self.tree, self.settings, optimum), 0.45) or Bounds()
        self.bound = self.bounds.any_time
        if apart and self._gap > OPTIMAL / 2:
            optimum = self._informed()
        if optimum and self._best().score.shortfall(optimum) <= OPTIMAL / 2:
            return
        if self._gap > OPTIMAL / 2 or not reductions:
            self._take(attempt(self.planner.whole, 0.5))
        options = attempt(self.planner.from_above, 0.2) if self._gap > _CLEARLY else None
        if options and (better := self._screened((), options, self._best().score)):
            self._judged(better, "search", 0.9)

    def _informed(self) -> Score | None:
        """The optimum, if nothing is hidden and its machine could be judged."""
        found = attempt(self.planner.informed, 0.4)
        return found[1] if found and self._judged(found[0], "search", 0.6) else None

    def _by_units(self) -> None:
        if found := attempt(self.planner.by_units, 0.45):
            solution, rest = found
            extra = attempt(partial(self._screened, solution.plain, rest), 0.5) or ()
            self._take(solution.changed(lambda plan: plan + extra), 0.6)

    @property
    def _gap(self) -> float:
        return self._best().score.shortfall(self.bound) if self.bound else 1.0

    def _take(self, solution: Solution | None, share: float = 0.8) -> None:
        for plan in solution or ():
            if plan is not None:
                self._judged(plan, "search", share)

    def _screened(self, common: Plan, options: Sequence[Plan], to_beat: Score | None = None) -> Plan | None:
        """By short simulations. A later option must be clearly better, since it is larger and harder to evaluate."""
        assert not isinstance(self.aim, Detection)
        best = None if to_beat else options[0]
        for number, option in enumerate(options if to_beat or len(options) > 1 else ()):
            trial = partial(rough_score, self.aim, self.evaluator, self._network(common + option))
            score = _unless_restless(trial, 0.4 / (len(options) - number) ** 0.5)
            if score and (to_beat is None or to_beat.shortfall(score) > _CLEARLY):
                best, to_beat = option, score
        return best

    def _network(self, plan: Plan) -> Network:
        """A machine that never does anything is left out, but one is always there."""
        machines = tuple(each.machine for each in plan if any(output.actions for output in each.machine.outputs))
        gates = {gate.name: gate.children for gate in self.tree.spare_gates}
        return Network(self.events, gates, machines or (Machine.idle(),), "global", "partial")

    def _judged(self, plan: Plan, source: str, share: float) -> Candidate | None:
        network = self._network(plan)
        same = next((each for each in self.candidates if _tables(each.network) == _tables(network)), None)
        score = same.score if same else _unless_restless(partial(score_of, self.aim, self.evaluator, network), share)
        if score:
            self.candidates.append(Candidate(plan, network, score, source))
        return self.candidates[-1] if score else None

    def _best(self) -> Candidate:
        """Ties go to the search, which has broken its own by up-time, and then to the fewest timers and states.

        An estimate counts with the cautious end of its interval, so that luck does not displace a computed value.
        """
        baselines = [each.score for each in self.candidates if each.source != "search"]
        good = [each for each in self.candidates if all(each.score.shortfall(other) <= 1e-9 for other in baselines)]
        leader = _cautious(good[0].score)
        for score in (_cautious(each.score) for each in good):
            leader = score if leader.shortfall(score) > 0 else leader
        slack = max(SAME / 10, self.settings.tolerance * leader.exact)
        near = [each for each in good if _cautious(each.score).shortfall(leader) <= slack]
        return min(near, key=self._preference)

    def _preference(self, candidate: Candidate) -> tuple[int, ...]:
        """The least is best. Where the reactive rule is optimal, a searched automaton must be smaller to replace it."""
        network, rank = candidate.network, ("search", "reactive", "nothing").index(candidate.source)
        is_optimal = self.bound is not None and candidate.score.shortfall(self.bound) <= SAME / 10
        if candidate.source == "reactive" and is_optimal and not any(each.gives_up for each in candidate.plan):
            rank = 0
        return rank, network.has_timeouts, network.states, network.transitions, candidate.source == "search"


def _unless_restless(judge: Callable[[], Score | None], share: float) -> Score | None:
    """The reactive rule can be restless, where a move changes the gate's own children."""
    try:
        return attempt(judge, share)
    except Restless:
        return None


def _refutes(score: Score, bound: Score) -> bool:
    """Whether it is better by more than rounding, or than twice the margin of an estimate."""
    figure = score.figure
    margin = (figure.high - figure.low) / score.number if figure.status == "estimated" and score.number else 0.0
    is_vague = figure.status == "estimated" and not 0 < margin < math.inf
    return not is_vague and bound.shortfall(score) > OPTIMAL + margin


def _cautious(score: Score) -> Score:
    is_estimate = score.figure.status == "estimated"
    return replace(score, figure=replace(score.figure, value=None)) if is_estimate else score


def _capped(candidate: Candidate, bound: Score) -> Candidate:
    return replace(candidate, score=candidate.score.at_most(bound))


def _tables(network: Network) -> set[tuple[object, ...]]:
    return {
        (
            each.gates,
            each.inputs,
            each.outputs,
            each.at_start,
            each.timeouts,
            *(column.tobytes() for column in each.table),
        )
        for each in network.machines
    }
