"""The stages of the search under full observation: the fixed order, then ever more effort on strategies and bounds."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

from nddft.errors import LimitError, TooLarge
from nddft.influence import needs_every_event
from nddft.limits import attempt, checkpoint, seconds_left
from nddft.model import FaultTree, Gate
from nddft.relations import can_switch, closure, pinned_tree, topological_order
from nddft.structure.pools import nodes_with_moments, rearrangeable_pools, with_heads
from nddft.structure.rewriting import rewrite
from recovery_automata.automaton import Machine
from recovery_automata.network import Network
from synthesis.bounds.by_parts import bound_by_parts, bounding_models
from synthesis.budgets import States, Time
from synthesis.evaluation.core import SIDE_PART_RISK, core_of
from synthesis.evaluation.coupling import control_for
from synthesis.evaluation.evaluator import Evaluator
from synthesis.evaluation.frequency import is_clearly_small
from synthesis.evaluation.methods import TOO_RARE_TO_SIMULATE
from synthesis.extraction.decision_model import READABLE, DecisionModel, acts_at_idle_events, count_switch_settings
from synthesis.extraction.machines import SynthesisedMachine
from synthesis.parts import PartModels, Parts
from synthesis.scores import LEAST_GAIN, OPTIMAL, Score
from synthesis.search.by_parts import improve_by_parts
from synthesis.search.driver import Candidate, Search, Source, StageResult, has_graces
from synthesis.search.epochs.candidates import candidates_for_parts, candidates_for_whole
from synthesis.search.requirements import with_last_resorts
from synthesis.search.service import WORTH_AN_OUTAGE, most_serving, search_for_service
from synthesis.search.tolerance import shrink_candidates
from synthesis.search.whole import bound_of_whole, solve_whole
from synthesis.service_parts import needs_service_models
from synthesis.settings import Settings

_WITHIN_APPROXIMATION = 1e-4  # a fifth of the error of an approximate value
_HOPELESS = 0.99
_NODES_PER_STATE = 10  # of a branch's model, beyond what `PartModels.joint_states` counts
_MOST_FED_EVENTS = 28  # a decision model of more is not tried
_SURELY_FEWER = 100  # that estimate is not so many times too high
_SMALL_POOL = 4  # gates


@dataclass(frozen=True)
class _RewrittenTrees:
    """A tree, rewritten as far as each use allows."""

    whole: FaultTree
    for_machines: FaultTree  # equivalent for as long as the machines must work
    for_bounds: FaultTree  # equivalent over the objective's horizon
    is_core: bool


class FullObservationSearch(Search):
    """The search for a tree without monitors. A candidate is simulated only if it has no model of its own."""

    def __init__(self, tree: FaultTree, settings: Settings, evaluator: Evaluator | None = None) -> None:
        super().__init__(tree, settings, evaluator or Evaluator(tree, settings.effort))
        self._core_nodes = 0  # under the fixed order, where its value needed the core
        reductions, recovery = settings.effort.reductions, settings.recovery
        self.separable = reductions and not needs_every_event(tree, recovery)
        self._has_bound_by_parts = self.separable or (
            reductions and recovery == "corrective" and not needs_every_event(tree, "global")
        )
        self._has_service_models = needs_service_models(tree, settings.objective)
        self.ends_at_failure = settings.ends_at_loss(tree)
        self._with_heads = tree
        if recovery == "rescuing":
            is_stand_in = bool(settings.effort.stages)  # whose bound is not given out
            self._with_heads = with_heads(tree, settings.objective.until_failure, is_stand_in)
        self._small_budget = settings.effort.states // (
            States.SMALL_MODEL_WITH_REPAIR if tree.repairable else States.SMALL_MODEL
        )
        self._large_budget = settings.effort.states // States.PART
        self._is_solved = False  # the model of the whole tree has been
        self._is_out_of_reach = False  # feeds tie so many subsystems together that only their own models fit
        self._wants_bound = True
        self._local: list[Candidate] = []  # the best of local recovery, if it has been searched
        self._joint_nodes: dict[FaultTree, float] = {}  # about those of the largest branch of parts with repair
        self._largest_part: dict[FaultTree, int] = {}  # nodes of a model that the whole's must contain
        self._tried: set[Hashable] = set()
        # What has been solved without the clock, to be solved again with it. The models are not kept meanwhile.
        self._epoch_stages: list[Callable[[], Iterator[Candidate]]] = []

    @cached_property
    def trees(self) -> _RewrittenTrees:
        """The user's tree, rewritten for each use."""
        return self._rewrite(self._with_heads)

    def _rewrite(self, tree: FaultTree, is_core: bool = False) -> _RewrittenTrees:
        settings = self.settings

        @cache
        def rewritten(allowed: bool, until_failure: bool) -> FaultTree:
            if not allowed or self._has_service_models:  # rewriting keeps only what bears on the top
                return pinned_tree(tree)
            rewriting = rewrite(tree, merge_events=False, until_failure=until_failure)
            self.rewrites |= {} if is_core else dict.fromkeys(map(str, rewriting.steps))
            return rewriting.tree

        # Rewriting adds and drops events that have no effect but to give a moment to act.
        uses_moments = acts_at_idle_events(tree, settings) or bool(nodes_with_moments(tree, self.ends_at_failure))
        return _RewrittenTrees(
            rewritten(self.separable and not uses_moments, self.ends_at_failure),
            rewritten(settings.effort.reductions, self.ends_at_failure),
            rewritten(self._has_bound_by_parts, settings.objective.until_failure),
            is_core,
        )

    def score(self, network: Network | None, simulate: bool = False) -> Score | None:
        """Return the value of a network, or of the fixed order. Only with `simulate` may it be an estimate."""
        if network and network.safety_net and not self.candidates[0].score.is_precise:
            simulate |= bool(control_for(self.tree, network).whole)  # the net keeps it from being bounded by its core
        score, evaluation = self.evaluator.score(self.settings.objective, network, simulate)
        self.rewrites |= evaluation.rewrites
        if network is None and evaluation.lifetime:
            self._core_nodes = evaluation.lifetime.core_nodes
        return score

    def add_baselines(self) -> None:
        """Make the fixed order the first candidate."""
        self.classic = attempt(lambda: self.score(None, simulate=True), Time.FIXED_ORDER_VALUE)
        self.classic = self.classic or attempt(lambda: self.score(None, simulate=True))
        if self.classic is None:
            checkpoint()
            raise LimitError(
                "Not even the fixed order could be evaluated within the limits. Raise them, or --max-states."
            )
        self.keep(Candidate((), self.network(()), self.classic, Source.FIXED_ORDER))
        if not can_switch(self.trees.for_bounds) and not self.classic.is_estimated:
            self.keep(self.classic.optimistic_end)

    def improve(self) -> None:
        """Solve the decision models of the tree itself."""
        self._solve_models()

    def _solve_models(self) -> None:
        """Solve the decision models, and then try what needs none.

        Rescuing recovery has larger models than local recovery, so the strategies of that are candidates too. Under a
        time limit they come first.
        """
        has_rescues = any(gate.head for gate in self._with_heads.spare_gates)
        local_first = has_rescues and seconds_left() < math.inf
        rearrangeable = self._rearranging_machines()
        if narrow := [each for each in rearrangeable if self._comes_first(each)]:
            self.run_stage(partial(self._rearrange, narrow), Time.REARRANGING)
        if local_first:
            self.run_stage(self._search_locally, Time.LOCAL_BEFORE_RESCUING)
        attempt(self._search_without_clock)
        # No limit makes the result worse than it is without epochs.
        if self.settings.uses_epochs(self.tree):
            attempt(self._add_epochs)
        if has_rescues and not local_first and self._local_may_help():
            self.run_stage(self._search_locally)
        is_new = self.best().machines or len(narrow) < len(rearrangeable)
        if rearrangeable and is_new and self.gap > self.settings.gap and not self._is_solved:
            self.run_stage(partial(self._rearrange, rearrangeable))

    def _local_may_help(self) -> bool:
        """Return whether local recovery may be better or smaller. Approximate rules within the gap are enough."""
        is_approximate = any(each.is_approximate for each in self.best().machines)
        return self.gap > (self.settings.gap if is_approximate else OPTIMAL) and not self._is_solved

    def start_from(self, other: FullObservationSearch) -> None:
        """Take the fixed order's value from another search of the same tree, in place of `add_baselines`."""
        self.classic, self._core_nodes = other.classic, other._core_nodes
        self.keep(replace(other.candidates[0], network=self.network(())))

    def corrective_score(self) -> tuple[Score, str]:
        """Return the value and the status of the best corrective strategy that a short search finds."""
        effort = replace(self.settings.effort, max_states=self.settings.effort.states // States.CORRECTIVE_PRICE or 1)
        settings = replace(
            self.settings, recovery="corrective", effort=effort, minimise="trace", tolerance=0.0, epochs=0
        )
        other = type(self)(self.tree, settings, self.evaluator)
        other.start_from(self)
        other._has_bound_by_parts = other._wants_bound = False
        attempt(other.improve)
        return other.best().score, other.best().score.status(other.bound)

    def _search_locally(self) -> Iterator[Candidate]:
        """Yield the candidates of local recovery. Its bounds do not hold for rescuing recovery."""
        local = type(self)(self.tree, replace(self.settings, recovery="local", within="rescuing"), self.evaluator)
        local.start_from(self)
        local._wants_bound = False
        local.candidates += self.candidates[1:]  # so it ends as soon as its bound is below the best of these
        known = len(local.candidates)
        attempt(local._solve_models)
        self._local = [local.best()] * (local.best() in local.candidates[known:])
        yield from local.candidates[known:]

    def _rearranging_machines(self) -> list[Machine]:
        """Return a machine without exceptions for each pool: one that rearranges at once, or else to save its head."""
        tree, recovery = self.tree, self.settings.recovery
        tree = with_heads(tree) if recovery == "rescuing" else tree
        found = [replace(Machine.idle(tuple(pool)), rearranges=True) for pool in rearrangeable_pools(tree, recovery)]
        heads = {gate.name: gate.head for gate in tree.spare_gates}
        for pool in rearrangeable_pools(tree, "global") if recovery == "rescuing" else ():
            if heads[pool[0]] and not any(pool[0] in each.gates for each in found):
                found.append(replace(Machine.idle(tuple(pool)), rescues=heads[pool[0]]))
        return found

    def _comes_first(self, machine: Machine) -> bool:
        """Return whether a machine that only rearranges is tried before the decision models.

        It is not if it ties far more than its gates together, or if its pool is small and it would need a simulation.
        """
        own, tied = (closure(each, self.tree.children) for each in (machine.gates, filter(None, [machine.rescues])))
        return len(tied) <= 4 * len(own) and (self.candidates[0].score.exact or len(machine.gates) > _SMALL_POOL)

    def _rearrange(self, rearrangeable: list[Machine]) -> Iterator[Candidate]:
        """Yield the best candidate with rearranging for those of the pools that it leaves to the fixed order."""
        machines = self.best().machines
        served = {gate for each in machines if each.machine.answers for gate in each.machine.gates}
        added = [machine for machine in rearrangeable if served.isdisjoint(machine.gates)]
        machines += tuple(SynthesisedMachine(each, (("extracted", 1),)) for each in added)
        network = self.network(machines)
        if added and (score := self.score(network, simulate=not self.candidates[0].score.exact)):
            yield Candidate(machines, network, score, simpler=self.best().simpler)

    def _readable(self, tree: FaultTree) -> frozenset[str]:
        """Return the gates of a rewritten tree that have, down to the events, the same definition as in the user's."""
        same = {event.name for event in tree.events}
        for name in topological_order({gate.name: gate.children for gate in tree.gates}):
            gate, original = tree.nodes[name], self.tree.nodes.get(name)
            if isinstance(gate, Gate) and replace(gate, head=None) == original and same.issuperset(gate.children):
                same.add(name)
        return frozenset(gate.name for gate in tree.gates if gate.name in same)

    def best(self) -> Candidate:
        """Return the fixed order unless another is certainly better. Among near equals, the smallest wins."""
        fixed_order, *others = self.candidates
        better = [each for each in others if fixed_order.score.optimistic_end.shortfall(each.score) > LEAST_GAIN]
        if not better:
            return fixed_order
        leader = better[0]
        for each in better:
            leader = each if leader.score.shortfall(each.score) > 0 else leader
        near = [each for each in better if each.score.shortfall(leader.score) <= slack(leader.score)]
        if self.bound and sum(leader.size) > READABLE:  # a large table is not worth a gain among optimal strategies
            near += [each for each in self.candidates if each.score.status(self.bound) == "optimal"]
        if self.settings.recovery == "rescuing" and sum(leader.size) > READABLE:  # nor one within the gap
            near += [each for each in self._local if each.score.shortfall(leader.score) <= self.settings.gap]
        if self._weighs_service and leader.waits:  # `deliverable` compares the service itself
            serving = (each for each in self.candidates if not each.waits)
            near = [each for each in serving if each.score.shortfall(leader.score) <= WORTH_AN_OUTAGE] or near
        return min(near, key=lambda each: each.size)

    @property
    def _weighs_service(self) -> bool:
        return has_graces(self.tree) and not self.settings.objective.is_mean

    def deliverable(self) -> Candidate:
        """Return the best candidate made as small as the tolerance allows, with last resorts for the requirements."""
        best = self.best()
        if self._weighs_service and best.score.is_precise and can_switch(self.tree):
            best = attempt(partial(most_serving, self, best, self._readable)) or best
        smaller = [best]
        if self.settings.tolerance and best.score.is_precise:
            attempt(lambda: smaller.extend(shrink_candidates(self.candidates, best, self)))
        return attempt(partial(self._saving_required_blocks, smaller[-1])) or smaller[-1]

    def _saving_required_blocks(self, best: Candidate) -> Candidate | None:
        """Return a strategy with last resorts for the further requirements, if it has any and they cost nothing."""
        if not (self.settings.required and best.machines and best.score.is_precise):
            return None
        machines = with_last_resorts(self.tree, best.machines, self.settings.required)
        found = self.evaluate_candidate(machines) if machines != best.machines else None
        return found if found and found.score.shortfall(best.score) <= LEAST_GAIN / 10 else None

    def _search_without_clock(self) -> None:
        if not can_switch(self.trees.for_bounds):
            return
        if self._has_service_models:
            is_wanted = self._wants_bound and not self.settings.effort.stages
            return search_for_service(self, self.trees.whole, self._readable(self.trees.whole), is_wanted)
        classic = self.candidates[0].score
        # Without repair parts have modest machines, however large their models. With repair, try to do without those.
        if self._refine_cheaply(self.trees, self._small_budget if self.tree.repairable else self._large_budget):
            return
        if core := attempt(self._core):
            trees = self._rewrite(core, is_core=True)
            within_reach = classic.estimate.status != "estimated" and self._core_nodes < 2 * self._small_budget
            if within_reach and not self._refine_cheaply(trees, self._small_budget):
                self._refine(trees)
        if classic.exact or (classic.estimate.status == "bounded" and not core):
            self._refine(self.trees)

    def _add_epochs(self) -> None:
        """Solve the same models with the clock. Once there are epochs, go on only while the gap is too wide."""
        without = self.best().score.optimistic_end

        def improvements(stage: Callable[[], Iterator[Candidate]]) -> Iterator[Candidate]:
            return (each for each in stage() if without.shortfall(each.score) > LEAST_GAIN)

        for place, stage in enumerate(self._epoch_stages, 1):
            if self.gap > max(OPTIMAL, self.settings.gap if self.best().network.epochs else 0.0):
                share = Time.EPOCHS_BEFORE_ANOTHER_MODEL if place < len(self._epoch_stages) else 1.0
                self.run_stage(partial(improvements, stage), share)

    def _core(self) -> FaultTree | None:
        """Return the tree without its rarely failing side parts, or None. It is only sought for a finite MTTF."""
        score = self.candidates[0].score
        if (
            not self.separable
            or self.tree.phases
            or self.tree.commands
            or score.is_loss
            or not 0 < score.number < math.inf
        ):
            return None
        # Where the whole is out of reach, a wider gap is better than none.
        risk = self.settings.gap / 2 if score.exact else SIDE_PART_RISK
        core = core_of(self.trees.for_machines, self.evaluator.fixed_order_chains(), score.number, risk)
        return core.tree if core else None

    def _refine_cheaply(self, trees: _RewrittenTrees, budget: int) -> bool:
        """Solve the finest parts, and the whole tree if it is small. Return whether nothing more is needed."""
        fine = self.settings.recovery != "global" and self.settings.objective.until_failure
        if not self.settings.effort.reductions:
            return False
        self.run_stage(partial(self._solve_parts, trees, fine, budget), Time.FINEST_PARTS)
        return (
            self.gap <= OPTIMAL
            or self._is_out_of_reach
            or self.run_stage(partial(self._solve_whole, trees, self._small_budget))
            or self.gap <= self.settings.gap
        )

    def _refine(self, trees: _RewrittenTrees) -> None:
        """Solve the branches of the top OR and then the whole tree, each only while the gap is too wide."""
        budget, reductions = self.settings.effort.states, self.settings.effort.reductions
        if reductions and self.gap > self.settings.gap:
            self.run_stage(partial(self._solve_parts, trees, False, self._large_budget), Time.BRANCHES)
        # With phases or stages there may be no bound that says what the whole could add to its branches.
        is_timed = self.tree.phases or self.settings.effort.stages
        is_blind = reductions and is_timed and not self.bound and len(Parts(trees.for_machines, False).all) > 1
        # Such a gap means that a pool's own model was too large. Local recovery has the better chance then.
        is_futile = self.bound and self.gap > _HOPELESS and any(gate.head for gate in trees.whole.spare_gates)
        if self.gap > self.settings.gap and not (is_blind or is_futile):
            likely = reductions and self.settings.objective.until_failure and not trees.is_core
            self.run_stage(partial(self._solve_whole, trees, budget, likely))

    def _solve_parts(self, trees: _RewrittenTrees, fine: bool, budget: int) -> Iterator[StageResult]:
        """Yield the bound from the optima of the parts, then the fixed order with better machines for some parts."""
        models, fixed_order = PartModels(self.settings, budget), self.candidates[0]
        parts = self._parts(trees.for_machines, fine, models)
        bounding = parts if trees.for_bounds is trees.for_machines else self._parts(trees.for_bounds, fine, models)
        self._is_out_of_reach |= parts.fed_events > _MOST_FED_EVENTS
        keys = frozenset(part.key for part in (*parts.all, *bounding.all))
        switching = [key for key, part in parts.distinct.items() if part.has_choices]
        is_complete = parts.have_outages and len(models.unfold(parts)) == len(switching)  # a larger budget adds nothing
        job = keys, None if is_complete else budget
        if job in self._tried:
            return
        self._tried.add(job)
        if self._has_bound_by_parts and len(bounding.all) > 1:
            optima = bounding_models(models, bool(self.tree.operations))
            yield attempt(partial(bound_by_parts, bounding, optima, self.evaluator), Time.BOUND_BY_PARTS)
        # Under better machines, parts that come back can be so reliable that they need no simulation.
        if len(parts.all) > 1 and self.gap > OPTIMAL / 2 and (parts.have_outages or not fixed_order.score.is_estimated):
            base = fixed_order
            for base in improve_by_parts(parts, models, self, fixed_order):
                yield base
            self._largest_part[trees.for_machines] = 0 if parts.feeds else models.most_nodes(parts)
            if not parts.have_outages:
                self._epoch_stages.append(
                    lambda: candidates_for_parts(parts, PartModels(self.settings, budget), self, base)
                )

    def _parts(self, tree: FaultTree, fine: bool, models: PartModels) -> Parts:
        """Return the parts of a tree. A branch with repair is taken apart only if its own model is too large."""
        readable = self._readable(tree)
        parts = Parts(tree, fine, readable, given_feeds=fine)
        branches = [each.tree for each in parts.all if each.tree.repairable and each.has_choices]
        branches = [each for each in branches if not is_clearly_small(each, models.budget // _NODES_PER_STATE)]
        sizes = {each: _NODES_PER_STATE * models.joint_states(each, readable) for each in branches}
        self._joint_nodes[tree] = max([self._joint_nodes.get(tree, 0.0), *sizes.values()])
        apart = [each.top for each, size in sizes.items() if size > models.budget or (size and self._needs_parts(each))]
        return Parts(tree, fine, readable, fine, apart) if apart else parts

    def _needs_parts(self, tree: FaultTree) -> bool:
        """Return whether a tree with repair can get machines only part by part.

        One machine for all is read off a chain without symmetry. If that is too large, its likely states must do, and
        those say nothing where failures are rare.
        """
        score = self.best().score
        failures = score.number * sum(event.rate for event in tree.events)  # of units, in the life of the top
        is_rare = score.number < TOO_RARE_TO_SIMULATE if score.is_loss else failures * TOO_RARE_TO_SIMULATE > 1
        return is_rare and count_switch_settings(tree) << len(tree.events) > self.settings.effort.states

    def _solve_whole(self, trees: _RewrittenTrees, budget: int, likely: bool = False) -> Iterator[StageResult]:
        """Yield the bound and the strategy from one model of the whole tree. Raises TooLarge."""

        def model() -> DecisionModel:
            found = DecisionModel(trees.whole, self.settings, budget, is_core=trees.is_core)
            found.readable = self._readable(trees.whole)
            return found

        nodes = self._joint_nodes.get(trees.for_machines, 0.0)
        if not likely and max(self._largest_part.get(trees.for_machines, 0), nodes / _SURELY_FEWER) > budget:
            raise TooLarge("The parts have too many states.")
        if nodes and self._needs_parts(trees.for_machines):
            if nodes > budget or not self._wants_bound:
                raise TooLarge("The parts have too many states together.")
            yield bound_of_whole(model())
            return
        yield from solve_whole(model(), self, self.best().score, likely)
        self._is_solved |= not (likely or trees.is_core or self.settings.objective.timed)
        self._epoch_stages.append(lambda: candidates_for_whole(model(), self, self.candidates[0]))


def slack(score: Score) -> float:
    """Return the share of a value within which the smaller of two strategies is preferred."""
    return _WITHIN_APPROXIMATION if score.estimate.status == "approximate" else LEAST_GAIN / 10
