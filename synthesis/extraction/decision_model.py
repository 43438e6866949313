"""A tree or a part with its decisions left open: its Markov automaton, and the machines for its schedulers."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from nddft.arrays import Mask, Vector
from nddft.errors import TooLarge
from nddft.influence import needs_every_event
from nddft.limits import attempt
from nddft.markov.automaton import MarkovAutomaton
from nddft.markov.equations import Equations
from nddft.model import FaultTree
from nddft.relations import shared_spares, users_of_spares
from nddft.semantics.bits import column
from nddft.semantics.flat_tree import Process
from nddft.semantics.flattening import Staging, flatten
from nddft.semantics.machines import AT_LOSS, NET_USED, NO_NET, WHILE_FAILED
from nddft.statespace.explorer import Explorer, Unfolding, reduction, unfold
from nddft.statespace.partial import unfold_partially
from nddft.statespace.reduction import GO_ON, MERGE, STOP, Reduction
from nddft.structure.pools import nodes_with_moments, pools, rearrangeable_pools
from nddft.structure.symmetry import symmetries
from synthesis.budgets import States, Time
from synthesis.extraction.exceptions import BuiltIn
from synthesis.extraction.machines import SynthesisedMachine, extract_exceptions, unfold_for_extraction
from synthesis.extraction.rule_improvement import RuleImprovement
from synthesis.optimisers.scheduler import TIE, Scheduler, refine_by_availability
from synthesis.settings import Settings

SchedulerSolver = Callable[[MarkovAutomaton], Scheduler]
Outages = tuple[tuple[tuple[str, ...], float], ...]  # per service block, the nodes that put it out, and its weight

_AFTER_FAILURE = 4  # for an objective that ends at failure, the model that goes on may be this much larger
_MOST_MOVES = 1 << 17
_SMALL_MODEL = 2_000  # nodes
READABLE = 300  # the size of a machine, in transitions, that people can still review
_LIKELY_STATES = 200_000  # of a chain that cannot be complete


class DecisionModel:
    """The Markov automaton of a tree or a part, with a decision wherever recovery has a choice.

    `fatal` says that the mission is lost when this tree's top fails. Any member that unfolds may raise TooLarge.
    """

    def __init__(
        self,
        tree: FaultTree,
        settings: Settings,
        budget: int,
        fatal: bool = True,
        is_core: bool = False,
        processes: Mapping[str, Process] | None = None,
    ) -> None:
        self.tree, self.settings, self.budget, self.fatal = tree, settings, budget, fatal
        self.is_core = is_core  # side parts are left out, so its values are too good
        self._staged = flatten(tree, processes, staging=Staging(settings.effort.stages, restless=True))
        self.flat = self._staged.without_stages()  # what machines are read off, so that they never read a stage
        self._improvements: dict[float, RuleImprovement] = {}  # by their horizons
        self.readable: Collection[str] = ()  # the gates that mean here what they do on board, so that rules may ask
        self.outages: Outages = ()  # if service counts

    @cached_property
    def until_failure(self) -> Unfolding:
        """The automaton up to the first failure of the top."""
        return self._with_service(unfold(self._staged, self._reduction(MERGE), budget=self.budget))

    @cached_property
    def through_failure(self) -> Unfolding:
        """The automaton that goes on after the top has failed."""
        room = _AFTER_FAILURE if self.settings.objective.until_failure else 1
        budget = min(room * self.budget, self.settings.effort.states)
        return self._with_service(unfold(self._staged, self._reduction(GO_ON), budget=budget))

    @property
    def objective_unfolding(self) -> Unfolding:
        """The one of those two automata that the objective needs."""
        return self.until_failure if self.settings.objective.until_failure else self.through_failure

    def unfold_likely(self) -> Unfolding:
        """Return the likeliest states up to the first failure that fit the budget, with a frontier for the rest."""
        return self._with_service(unfold_partially(Explorer(self._staged, self._reduction(MERGE)), self.budget))

    def _with_service(self, unfolding: Unfolding) -> Unfolding:
        if not self.outages:
            return unfolding
        return replace(unfolding, automaton=replace(unfolding.automaton, missed=missed_shares(unfolding, self.outages)))

    @property
    def _colours(self) -> dict[str, str]:
        """The nodes beside the top that count, each with what sets it apart from other nodes."""
        marks = [names for names, _ in self.outages]
        blocks = {name: repr([name in each for each in marks]) for names in marks for name in names}
        return blocks | {name: name for name in self._staged.processes}

    def unfold_labelled(self, at_failure: int) -> Unfolding:
        """Return the automaton without symmetry, in which each timed edge says which event it stands for."""
        return Explorer(self._staged, self._reduction(at_failure, False), labelled=True, budget=self.budget).unfold()

    def _reduction(self, at_failure: int, symmetric: bool = True) -> Reduction:
        tree, recovery = self.tree, self.settings.recovery
        if recovery == "global" and count_switch_settings(tree) > max(self.budget // 16, 256):
            raise TooLarge("There are too many switch positions.")  # one decision lists them all, with no checkpoint
        if _has_too_many_moves(tree, recovery):
            raise TooLarge("Recovery has too many choices after one event.")
        if not self.settings.effort.reductions:
            return reduction(self._staged, recovery, at_failure)
        uses_dont_care = not (
            acts_at_idle_events(tree, self.settings)
            or needs_every_event(tree, recovery)
            or all(event.repairable for event in tree.events)
        )
        relevant = [tree.top, *self._colours, *sorted(nodes_with_moments(tree, at_failure == MERGE))]
        return reduction(
            self._staged,
            recovery,
            at_failure,
            relevant=relevant if uses_dont_care else None,
            symmetries=self._symmetries if symmetric else (),
            avoid_loss=at_failure == MERGE,
        )

    @cached_property
    def _symmetries(self) -> list[list[list[str]]]:
        return symmetries(self.tree, self.settings.recovery, self._colours)

    @property
    def machine_budget(self) -> int:
        """The most states of the chain that a machine is read off."""
        return max(self.budget, self.settings.effort.states // States.MACHINE)

    @cached_property
    def built_in(self) -> BuiltIn:
        """What the runtime may do by itself for these gates. The safety net is written into the machine."""
        settings, net = self.settings, AT_LOSS if self.fatal and self.tree.repairable else WHILE_FAILED
        useful = rearrangeable_pools(self.tree, settings.recovery)
        rearranges = bool(useful) and len(useful) == len(pools(self.tree))
        heads = {gate.head for gate in self.tree.spare_gates if gate.head}
        rescues = heads.pop() if len(heads) == 1 and not rearranges and heads.issubset(self.readable) else None
        return BuiltIn(settings.delivered_recovery, rearranges, net if settings.has_safety_net else NO_NET, rescues)

    def approximate_machines(self, horizon: float) -> Iterator[SynthesisedMachine]:
        """Yield ever longer lists of rules that come close to the optimum up to about this time."""
        if horizon not in self._improvements:
            solved, solver = self.objective_unfolding, self.settings.solver
            self._improvements[horizon] = RuleImprovement(solved, self.built_in, self.readable, horizon, solver)
        is_partial = self.tree.repairable and self.settings.objective.until_failure
        return (replace(each, fixed_order_after_failure=is_partial) for each in self._improvements[horizon].machines())

    def extract_machine(
        self, unfolding: Unfolding, scheduler: Scheduler, solve: SchedulerSolver, tie: float = TIE
    ) -> SynthesisedMachine:
        """Return the smallest machine found that takes only choices whose regret is at most `tie`.

        With repair, the choices after the top's failure are made for availability, if that larger model fits and the
        machine stays readable. `solve` has given the `scheduler`, and is called again for the larger model. With a
        `tie` of 0 no rules are tried.
        """
        with_rules = tie > 0
        plain = partial(self.machine_for_edges, unfolding, scheduler.optimal_edges(tie), with_rules)
        if not self.tree.repairable or unfolding.reduction.at_failure != MERGE or unfolding.frontier.any():
            return plain()
        whole = attempt(lambda: self.through_failure)

        def refined(whole: Unfolding) -> SynthesisedMachine:
            allowed = refine_by_availability(whole.automaton, solve(whole.automaton), self.settings.solver, tie)
            return self.machine_for_edges(whole, allowed, with_rules)

        if whole and (whole.automaton.size <= _SMALL_MODEL or self.settings.minimise != "full"):
            return refined(whole)
        first = replace(plain(), fixed_order_after_failure=True)
        second = attempt(lambda: refined(whole), Time.RULES) if whole and first.size <= READABLE / 4 else None
        return second if second and second.size <= READABLE else first

    def machine_for_edges(self, unfolding: Unfolding, allowed: Mask, with_rules: bool = True) -> SynthesisedMachine:
        """Return a small machine that takes only `allowed` edges: on all sequences, or else on the likely ones."""
        settings, machines = self.settings, self.built_in.arrays(self.flat)
        permissive, at_failure, budget = (
            unfolding.permissive_scheduler(allowed),
            self.machine_at_failure,
            self.machine_budget,
        )

        def explorer(how: Reduction, most: int | None) -> Explorer:
            return Explorer(self.flat, how, machines, permissive, labelled=True, with_actions=True, budget=most)

        def unfold_complete() -> Unfolding:
            # Don't-care propagation closes gates that local recovery has lost, though the safety net can move them.
            reductions = settings.effort.reductions and settings.within is None
            arguments = self.flat, settings.recovery, at_failure, budget, reductions
            return unfold_for_extraction(lambda how: explorer(how, budget).unfold(), *arguments)

        chain = attempt(unfold_complete, Time.COMPLETE_CHAIN)
        if chain is None:
            everything = reduction(self.flat, settings.recovery, at_failure)
            chain = unfold_partially(explorer(everything, None), min(budget, _LIKELY_STATES))
        found = extract_exceptions(chain, self.built_in, settings.minimise, self.readable if with_rules else None)
        return replace(found, uses_net=bool(machines.counts[NET_USED]))

    @property
    def machine_at_failure(self) -> int:
        """STOP if the machine's work is over when the top fails, and else GO_ON."""
        return STOP if self.fatal and self.settings.ends_at_loss(self.tree) else GO_ON


def acts_at_idle_events(tree: FaultTree, settings: Settings) -> bool:
    """Return whether an event without effect is still a moment to act: to start a command, or to move by the clock."""
    return bool(tree.commands) or (settings.recovery in ("corrective", "global") and settings.objective.timed)


def missed_shares(unfolding: Unfolding, outages: Outages) -> Vector:
    """Return, per node, the weight of the service blocks that are out. Beyond the frontier none is known to be."""
    missed = np.zeros(unfolding.automaton.size)
    for names, weight in outages:
        missed += weight * np.any([column(unfolding.states, unfolding.flat.bit(name)) for name in names], axis=0)
    return np.where(unfolding.frontier, 0.0, np.minimum(missed, 1.0))


def count_switch_settings(tree: FaultTree, gates: Collection[str] | None = None) -> int:
    """Return an upper bound on the number of ways to set all switches, or those of a pool."""
    gates = {gate.name for gate in tree.spare_gates} if gates is None else gates
    by_spare = math.prod(len(users) + 1 for users in users_of_spares(tree).values() if users[0] in gates)
    return min(by_spare, math.prod(len(tree.children(gate)) for gate in gates))


def _has_too_many_moves(tree: FaultTree, recovery: str) -> bool:
    """Return whether the moves of one decision are so many that it is not worth starting to list them.

    When a shared spare fails, all its users may take any of their common spares. A rescue may set a whole pool anew.
    """
    for users in {tuple(each) for each in shared_spares(tree).values()}:
        common = len(set.intersection(*(set(tree.children(gate)[1:]) for gate in users))) - 1
        taken = min(common, len(users))
        if (math.factorial(taken) if recovery == "corrective" else math.perm(len(users), taken)) > _MOST_MOVES:
            return True
    rescued = rearrangeable_pools(tree, "global") if recovery == "rescuing" else ()
    return any(count_switch_settings(tree, set(pool)) > _MOST_MOVES for pool in rescued)


def weighted_regrets(scheduler: Scheduler, horizon: float) -> np.ndarray:
    """Return, per edge of a decision, its loss times the expected number of visits to the decision.

    That estimates the total cost of always taking the edge. Visits are counted over an exponential time with the mean
    `horizon`, under nearly optimal choices.
    """
    automaton = scheduler.automaton
    edges, bounds = automaton.edges_of(automaton.decisions)
    weight = automaton.weight.copy()
    weight[edges] = np.where(scheduler.regret <= TIE, 1.0, 1e-3)
    mixed = MarkovAutomaton(automaton.kind, automaton.failed, automaton.start, automaton.target, weight)
    entries = np.zeros(automaton.size)
    entries[0] = 1.0
    time = Equations(mixed, np.ones(automaton.size, np.bool_), automaton.timed / horizon).occupancy(entries)
    visits = time[automaton.decisions] * np.add.reduceat(weight[edges], bounds[:-1])
    return np.where(
        np.isinf(scheduler.loss), np.inf, np.repeat(visits, np.diff(bounds)) * np.nan_to_num(scheduler.loss, posinf=0)
    )
