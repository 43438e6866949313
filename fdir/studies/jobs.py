"""The work on one independent part, as a worker does it. Parts that are equal up to names have one key."""

from __future__ import annotations

import hashlib
import socket
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, replace
from functools import cache, partial
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from fdir import api
from fdir.arguments import effort_of
from fdir.missions.model import Mission, Requirement
from fdir.results.synthesis import Synthesis
from fdir.studies.parts import design_parts
from fdir.studies.service import BlockService, block_services
from fdir.version import __version__
from nddft.errors import LimitError, ModelError, ZenoError
from nddft.influence import has_interlinked_gates
from nddft.limits import Limits, attempt, limited
from nddft.model import BasicEvent, FaultTree, Kind
from nddft.relations import shared_spares
from recovery_automata.objectives import MEAN_SERVICE, RELIABILITY
from recovery_automata.recovery_kinds import DEFAULT_RECOVERY, Recovery
from synthesis.budgets import Time

if TYPE_CHECKING:
    from recovery_automata.strategy import Strategy

_Z_95 = NormalDist().inv_cdf(0.95)  # the logarithm of an error factor is this many standard deviations
# Part of the key of a tree with monitors or DELAY gates. Raise it when their results change their meaning.
_MEANING = 3
_BASELINE_SHARE = 0.25  # of a part's time, for the reactive rule
_SERVICE_SHARE = 0.3  # of what is left, for the service of the strategy

ServiceRole = Literal["measure", "objective"] | None


class PartBudget(NamedTuple):
    """The limits on time, memory and states for solving one part."""

    seconds: float | None = None
    memory: float | None = None
    states: int | None = None


class BlockLoss(NamedTuple):
    """The unreliability of a part's share of a requirement's block, under the part's strategy."""

    loss: float | None = None
    interval: tuple[float, float] = (0.0, 1.0)
    status: str = "unsolved"


@dataclass(frozen=True)
class PartSolution:
    """The unreliability of a part at the lifetime. `status` is that of the synthesis, or "unsolved"."""

    status: str
    loss: float | None = None
    interval: tuple[float, float] = (0.0, 1.0)
    least_loss: float | None = None
    classic_loss: float | None = None
    classic_status: str | None = None
    states: int = 0  # and rules of the automaton
    samples: tuple[float, ...] = ()
    message: str = ""
    cut_short: bool = False  # by the budget, so that another budget may do better
    failed: bool = False  # for a cause that may pass, such as a dead worker
    markov_states: int = 0
    largest_model_states: int = 0
    reactive_loss: float | None = None  # the baseline with monitors, since the fixed order would see every failure
    reactive_status: str | None = None
    further: tuple[BlockLoss, ...] = ()  # for each requirement of the job
    service: tuple[BlockService, ...] = ()  # if the job asks for it, and it is known


@dataclass(frozen=True)
class Job:
    """One part to solve, with all that a worker needs. `key` identifies its solution in the store."""

    key: str
    tree: FaultTree
    lifetime: float
    budget: PartBudget
    uncertainty: Mapping[str, tuple[str, float]] = field(default_factory=dict)  # per event: family, error factor
    samples: int = 0
    seed: int = 0
    recovery: Recovery = "local"
    version: str = __version__
    requirements: tuple[Requirement, ...] = ()  # the further ones that it bears on
    service: ServiceRole = None


def jobs_of(
    mission: Mission, budget: PartBudget, recovery: Recovery = DEFAULT_RECOVERY, service: ServiceRole = None
) -> list[Job]:
    """Return a job for each independent part. Reliability is the product over those, under the best strategy too."""
    jobs = []
    for part, requirements in design_parts(mission, bool(service)):
        uncertainty = {name: each for name, each in mission.uncertainty.items() if name in part.nodes}
        judged: dict[str, tuple[tuple[int, float], ...]] = {}
        for place, each in enumerate(requirements):
            judged[each.block] = (*judged.get(each.block, ()), (place, each.at))
        kind = _narrowest(recovery, part)
        key = _key(part, judged, kind, mission.lifetime, budget.states, *[service] * bool(service))
        job = Job(key, part, mission.lifetime, budget, uncertainty, recovery=kind, requirements=requirements)
        jobs.append(replace(job, service=service))
    return jobs


def _narrowest(recovery: Recovery, part: FaultTree) -> Recovery:
    """Return local recovery where the kind makes no difference, so that one stored solution serves for all."""
    has_no_choice = not part.spare_gates or (recovery == "rescuing" and not shared_spares(part))
    return "local" if part.monitors or (has_no_choice and not part.operations) else recovery


def sampling_job(job: Job, samples: int, seed: int) -> Job:
    """Return the job that also evaluates the part for this many samples of its uncertain rates."""
    service = job.service if job.service == "objective" else None  # which changes the strategy
    settings = job.lifetime, job.budget.states, samples, seed, *[service] * bool(service)
    key = _key(job.tree, job.uncertainty, job.recovery, *settings)
    return replace(job, key=key, samples=samples, seed=seed, requirements=(), service=service)


def _key(tree: FaultTree, colours: Mapping[str, Any], recovery: Recovery, *settings: object) -> str:
    from nddft.structure.shape import SHAPE, shape

    by_name = (tree.monitors or tree.service) and SHAPE.covers(tree)
    fields = ((type(each).__name__, astuple(replace(each, line=None))) for each in tree.elements)
    form = (tree.top, list(fields), tree.phases, tree.activation, colours) if by_name else shape(tree, colours).key
    if tree.monitors or any(gate.kind is Kind.DELAY for gate in tree.gates):
        settings = (*settings, ("meaning", _MEANING))
    if tree.service:
        settings = (*settings, tree.service)
    if recovery != "local":
        settings = (*settings, recovery)
    return hashlib.sha256(repr((__version__, form, settings)).encode()).hexdigest()[:32]


def solve(job: Job) -> PartSolution:
    """Synthesise a part's strategy. A limit or an error gives the status "unsolved"."""
    if job.version != __version__:
        message = f"A worker on {socket.gethostname()} has fdir-synth {__version__}, not {job.version}."
        return PartSolution("unsolved", message=message, failed=True)
    try:
        if job.budget.seconds:
            _load_engine()
        with limited(job.budget.seconds, job.budget.memory) as limits:
            reactive = attempt(partial(_reactive_loss, job), _BASELINE_SHARE) if job.tree.monitors else None
            search = partial(_synthesise, job, limits)
            later = max(Time.REQUIREMENTS * bool(job.requirements), _SERVICE_SHARE * bool(job.service))
            result = (attempt(search, 1 - later) if later else None) or search()
            if job.service == "objective":
                result = _as_reliability(job, result)
            measuring = partial(_service, job, result)
            service = (
                attempt(measuring, Time.SERVICE_BEFORE_REQUIREMENTS if job.requirements else 1.0)
                if job.service
                else None
            )
            further = tuple(
                attempt(partial(_block_loss, job, result, each)) or BlockLoss() for each in job.requirements
            )
        samples = _sample_losses(job, result) if job.samples else ()
    except (LimitError, MemoryError) as error:
        return PartSolution("unsolved", message=str(error) or "The memory ran out.", cut_short=True)
    except ModelError as error:
        return PartSolution("unsolved", message=str(error), failed=True)
    assert result.loss is not None
    searched = result.monitoring.reactive if result.monitoring and job.service != "objective" else None
    if not reactive and searched and searched.loss is not None:
        reactive = searched.loss, searched.status  # the search has tried the rule too, with a smaller table
    low, high = result.interval
    computed = result.status == "optimal" or high - low <= 3e-8 * result.loss + 3e-16  # the width of an exact figure
    return PartSolution(
        result.status,
        result.loss,
        (result.loss, result.loss) if computed else (min(1 - high, result.loss), max(1 - low, result.loss)),
        result.least_loss,
        result.classic_loss,
        result.classic_status,
        result.automaton.states + result.automaton.rules if job.tree.spare_gates or job.tree.commands else 0,
        samples,
        "A limit cut the search short." if limits.reached else "",
        bool(limits.reached),
        markov_states=result.markov_states,
        largest_model_states=result.largest_model_states,
        reactive_loss=reactive[0] if reactive else None,
        reactive_status=reactive[1] if reactive else None,
        further=further,
        service=service or (),
    )


def _synthesise(job: Job, limits: Limits) -> Synthesis:
    """Return the part's best strategy.

    The events of other parts give corrective recovery further moments to act, so its bound may not hold in the design.
    """
    from fdir.strategies.synthesis import synthesise
    from synthesis.settings import Settings

    recovery = "global" if job.tree.monitors else job.recovery
    objective = MEAN_SERVICE if job.service == "objective" else RELIABILITY
    settings = Settings(objective.posed(job.lifetime), recovery, effort=effort_of(True, job.budget.states, 0))
    required = tuple(each.block for each in job.requirements)
    result = synthesise(job.tree, replace(settings, required=required), limits, explains=False)
    if recovery == "corrective" and (job.tree.repairable or has_interlinked_gates(job.tree)):
        return replace(result, least_loss=None, status="bounded" if result.status == "optimal" else result.status)
    return result


def _as_reliability(job: Job, result: Synthesis) -> Synthesis:
    """Return a synthesis for service with the figures of reliability in place of its own. Raises LimitError."""
    main = Requirement("", job.tree.top, job.lifetime, 1.0)
    own, classic = _block_loss(job, result, main), attempt(partial(_block_loss, job, None, main), _BASELINE_SHARE)
    if own.loss is None:
        raise LimitError("The reliability under the strategy for service could not be computed.")
    return replace(
        result,
        status=result.status if own.status == "exact" else own.status,
        loss=own.loss,
        interval=(1 - own.interval[1], 1 - own.interval[0]),
        least_loss=None,
        classic_loss=classic.loss if classic else None,
        classic_status=classic.status if classic else None,
    )


def _service(job: Job, result: Synthesis) -> tuple[BlockService, ...]:
    strategy, effort = _strategy_of(job, result), effort_of(True, job.budget.states, 0)
    return block_services(job.tree, strategy.network if strategy else None, job.lifetime, effort)


def _block_loss(job: Job, result: Synthesis | None, requirement: Requirement) -> BlockLoss:
    from fdir.strategies.requirements import block_losses
    from synthesis.evaluation.evaluator import Evaluator

    strategy = _strategy_of(job, result) if result else None
    network, effort = strategy.network if strategy else None, effort_of(True, job.budget.states, 0)
    found = block_losses(Evaluator(job.tree, effort), network, requirement.block)([requirement.at])
    return BlockLoss(found[0].value, (found[0].low, found[0].high), found[0].status) if found else BlockLoss()


def _strategy_of(job: Job, result: Synthesis) -> Strategy | None:
    """Return the strategy of a part, or None if it is the fixed order."""
    return None if result.is_classic and not job.tree.monitors else result.strategy


@cache
def _load_engine() -> None:
    """Import the engine and load its kernels. That takes a second, which would count against a worker's first part."""
    tree = api.parse("toplevel T; T and A B; A csp P S; B csp Q S; P lambda=1; Q lambda=2; S lambda=3;")
    api.synthesize(tree, "reliability", mission_time=1)


def _reactive_loss(job: Job) -> tuple[float, str] | None:
    """Return the loss under the reactive rule as `fdir analyze` gives it, and its status."""
    try:
        found = api.analyze(job.tree, None, [job.lifetime], ["unreliability"], max_states=job.budget.states)
    except ZenoError:  # the strategy may come to rest all the same
        return None
    loss = found.unreliability[0] if found.unreliability else None
    return None if loss is None else (loss, found.status)


def _sample_losses(job: Job, nominal: Synthesis) -> tuple[float, ...]:
    """Return the loss for each sample of the rates. The strategy stays that for the stated rates, as in flight."""
    strategy = _strategy_of(job, nominal)
    deviates = {family: _deviates(family, job.samples, job.seed) for family, _ in job.uncertainty.values()}
    losses = []
    for sample in range(job.samples):
        factors = {
            name: factor ** (deviates[family][sample] / _Z_95) for name, (family, factor) in job.uncertainty.items()
        }
        elements = tuple(
            replace(each, rate=each.rate * factors.get(each.name, 1.0)) if isinstance(each, BasicEvent) else each
            for each in job.tree.elements
        )
        seconds, memory, states = job.budget
        found = api.analyze(
            replace(job.tree, elements=elements),
            strategy,
            [job.lifetime],
            ["unreliability"],
            time_limit=seconds,
            memory_limit=None if memory is None else int(memory),
            max_states=states,
        )
        if not found.unreliability or found.unreliability[0] is None:
            raise LimitError("A sample of the rates could not be evaluated.")
        losses.append(found.unreliability[0])
    return tuple(losses)


def _deviates(family: str, count: int, seed: int) -> list[float]:
    """Return one column of a Latin hypercube of standard normal deviates.

    It depends on the family and not on the part, so all parts and designs see the same rates.
    """
    order = sorted(range(count), key=lambda place: hashlib.sha256(repr((seed, family, place)).encode()).digest())
    return [NormalDist().inv_cdf((place + 0.5) / count) for place in order]
