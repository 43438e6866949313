"""The layout of a tree as flat arrays, and of the bits of a state. `flattening` builds both.

Nodes are numbered so that children come before parents and triggers before dependents; the nodes of an FDEP cycle are
adjacent. A *span* is a pair of indices into `links`, `masks` or `numbers`.

A state begins with its *mode*, which says how far the current step has come. Per node it holds: FAILED, its status;
DONE, set once don't-care propagation has closed it; OWN for an own failure, an expired delay or a seen value; and where
they apply a switch position, the ranks of the children in the failure order (0: not failed), the state of a process, or
what an event has noted of its triggers, and a stage. The number of the phase and the states of the machines come last.

An operation is an EVENT whose OWN bit says that it runs. A switch-over's field notes where its gate stood when the last
step or round ended, so that moves which are only tried out start none.

Each later phase and each period of inspection has a node of its own, which the tree does not have. A phase's node fails
when the phase begins.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nddft.jit import inline, window
from nddft.semantics.bits import PackedState, column, field, flag, set_field

# Kinds of node. COUNT is AND, OR and k-of-n. Those up to DELAY fail by themselves; those from PAND on keep an order.
EVENT, DELAY, COUNT, SEQ, MUTEX, PHASED, MIRROR, SEEN, SPARE, PAND, POR, SAND = range(12)

# Bits of a node, counted from its first.
FAILED, DONE, OWN, PENDING = range(4)  # PENDING: a `prob` event is about to be drawn
MOVABLE = OWN  # a spare gate has seen a child change in this round
RESCUABLE = PENDING  # a gate with a head may move if that saves the head
ANSWERED = OWN  # a rule has settled where a spare gate goes in this step
CHANGED = PENDING  # a seen value has changed, or an operation has ended, since the last round
EXPIRING = PENDING  # a DELAY gate has expired in this step, so it is failed whatever its children are
RELEASED = PENDING + 1  # a command that held a DELAY gate has ended in this step
WAS_RUNNING = PENDING + 1  # a switch-over has run since before its gate's noted position was taken
COMMAND_ANSWERED = PENDING  # a rule has settled whether a command starts in this step
WANTED = PENDING + 1  # a command will start once the gates have moved

# Modes of a state: between steps, before recovery, before a draw, and before the start.
SETTLED, DECIDING, DRAWING, STARTING = range(4)
DEPENDENT_PENDING = 2  # the bit that says of a DRAWING state that a dependent event comes next, instead of a draw
JUDGED_FAILED = 3  # the bit that says that the top was judged failed in this step, before a DELAY gate was reset

NO_NODE = -1

# Kinds of timed event. A JUMP moves a process along the edge with the event's `choice`. A STAGE brings the timed
# event with the number `choice` nearer. The REPAIR of a command is its end, without success if `choice` is 1.
# The last two come at fixed times, so their rates only say that they can happen.
FAILURE, REPAIR, EXPIRY, JUMP, DETECTION, STAGE, INSPECTION, PHASE = range(8)

WEIBULL, LOGNORMAL = range(2)

# Who sets the switch positions. Under PROBING the caller does, at each event or in each round.
CLASSIC, LOCAL, RESCUING, CORRECTIVE, GLOBAL, CONTROLLED, PROBING = range(7)

# The result of a propagation, as bits: the kinds of gate of which a child has changed.
AFFECTS_SPARES, AFFECTS_MEMORY, AFFECTS_RESTRICTIONS = 1, 2, 4

# Entries of `Scratch.tries`: the switch positions tried for one decision, the most that may be, and all successors.
TRIED, MOST_TRIED, SUCCESSORS = range(3)


class Span(NamedTuple):
    """A range of indices into `links`, `masks` or `numbers`."""

    first: int
    last: int  # one beyond the end


SPAN = np.dtype([("first", np.int32), ("last", np.int32)], align=True)

NODE = np.dtype(
    [
        ("kind", np.int8),
        ("affects", np.int8),  # the AFFECTS bits of the gates that have this node as an input
        ("inclusive", np.bool_),
        ("drawn_once", np.bool_),
        ("drawn_before", np.bool_),  # it was drawn before the start, and so is not drawn there
        ("covers", np.bool_),  # it is drawn before the monitors report, since it says what they see
        ("races", np.bool_),  # its dependent failure may come before or after those of other events
        ("claims_late", np.bool_),
        ("reclaims", np.bool_),
        ("fixed", np.bool_),  # its repair, expiry or detection takes a fixed time
        ("is_operation", np.bool_),
        ("is_followed", np.bool_),  # a spare gate with a switch-over or a MIRROR
        ("partner", np.int32),  # the switch-over of a spare gate, the gate of a switch-over, or NO_NODE
        ("draw_trigger", np.int32),  # the node whose failure draws it, or NO_NODE; its field notes that failure
        ("transient_trigger", np.int32),  # the node that a transient failure must fail in order to count, or NO_NODE
        ("head", np.int32),  # the head of a spare gate's pool, where that is noted, or NO_NODE
        ("bit", np.int32),  # its first bit in a state
        ("threshold", np.int32),
        ("field_bit", np.int32),  # the switch position or process state
        ("field_mask", np.int64),  # the mask of that field, or of one rank
        ("inputs", SPAN),  # links: children, or FDEP triggers
        ("input_masks", SPAN),  # masks: their FAILED bits
        ("readers", SPAN),  # links: the nodes that have this one among their inputs
        ("cycle", SPAN),  # the nodes of its FDEP cycle, or empty
        ("parents", SPAN),  # links: the parents that count for activation
        ("ranks", SPAN),  # links: per child, the bit of its rank, or of its having been in use
        ("users", SPAN),  # links: pairs of a gate that lists this node as a spare, and its position there
        ("gates_below", SPAN),  # links: the spare gates and commands that bear on the status of this gate's children
        ("factors", SPAN),  # links and numbers: RDEP triggers and their factors, or a sensor's inputs and rates.
        # A MIRROR has its twins there, and its gate's field
        ("repairs", SPAN),  # links: per conditional repair the count, then the observations; numbers: rate at the count
        ("process", SPAN),  # links: per process state the first edge, then the end; an edge is (target, failed)
        ("repair_triggers", SPAN),  # links: the triggers whose return repairs it
        ("failure_triggers", SPAN),  # links: the triggers after whose failure it fails
        ("rate", np.float64),
        ("dormant_rate", np.float64),
        ("repair", np.float64),
        ("probability", np.float64),
        ("success", np.float64),  # of an operation
        ("inspection", np.float64),  # the period, or 0
        ("members", SPAN),  # links: the events that an inspection repairs, or a command clears
        ("views", SPAN),  # links: what each monitor of a sensor follows, if not the first input; what a command reveals
        ("holds", SPAN),  # links: the DELAY gates that a command holds, or the commands that hold a DELAY gate
        ("law", SPAN),  # links: the family of its wear. Numbers from there: shape, scale, constant hazard, exposure
        ("failure_stages", SPAN),  # numbers: per stage, the factors on the rates of STAGE and of the event itself
        ("timer_stages", SPAN),  # likewise for its fixed time
        ("peers", SPAN),  # links: the timed events whose stages pass with those of its fixed time, in the order of ties
        ("stage_bit", np.int32),
        ("stage_mask", np.int64),
        ("phase_factors", SPAN),  # numbers. The next three have a bit for each phase
        ("off", np.int64),
        ("awake", np.int64),  # and beside each of the `parents`, the numbers have the phases in which it is ignored
        ("during", np.int64),
    ],
    align=True,
)


class TreeArrays(NamedTuple):
    """A tree as arrays that kernels can read."""

    nodes: Any  # one NODE for each node
    links: NDArray[np.int32]
    numbers: NDArray[np.float64]  # parallel to links
    masks: NDArray[np.int64]  # pairs of a word and a mask
    top_bit: int
    judged: Span  # the nodes whose failure sets JUDGED_FAILED: the top, unless the caller names others
    events: Span  # links: triples of node, kind of timed event and choice
    spare_gates: Span  # in the ranking of the fixed order
    memory_gates: Span  # priority and DELAY gates
    restrictions: Span  # SEQ and MUTEX gates
    drawn: Span  # the `prob` events
    sensors: Span  # the SEEN nodes
    may_be_dormant: Span  # nodes that can be dormant, parents first
    dependent_events: Span  # links: the timed events that dependencies can bring about
    heads: Span  # links: triples of a head, and the span in `masks` of the FAILED bits at and below it
    phases: Span  # links: the nodes of the phases but the first. Numbers: the times from the start until they begin
    phased_gates: Span
    clocked: Span  # links: the timed events whose times are not exponential, in the order in which ties are broken
    graces: Span  # links: pairs of a grace and a spare gate below it whose spares get no rest in an outage
    operations: Span  # the commands and switch-overs
    demands: Span  # links: per demand its command, its event, the number of its gates, and those
    phase_bit: int
    phase_mask: int
    age: float
    has_stages: bool
    has_por: bool
    always_decides: bool  # local recovery may act at any event: by a command, or a move that changes its own children
    undecided: bool  # recovery has a choice at the start
    has_instant_events: bool  # any event may lead to a draw or to a dependent event
    has_transients: bool
    has_variants: bool  # some gates claim late or reclaim, as in other tools' fixed order
    restricts_after_recovery: bool  # SEQ and MUTEX are judged after the fixed order has moved, not before


class Scratch(NamedTuple):
    """Working memory of the step function."""

    dirty: NDArray[np.int64]  # one bit per node whose status must be computed again; zero between calls
    active: NDArray[np.bool_]  # three rows: of the current state, and before and after a move
    marks: NDArray[np.int32]  # one per node and two more
    movers: NDArray[np.int32]  # three rows: the gates and commands that may act, their picks, and conditions met
    trial: PackedState  # for trying an event out
    tries: NDArray[np.int64]  # once TRIED exceeds MOST_TRIED, it is never reset


@inline
def span_links(tree: TreeArrays, span: Span) -> NDArray[np.int32]:
    """Return the links in a span."""
    return window(tree.links, span.first, span.last)


@inline
def is_empty(span: Span) -> bool:
    """Return whether a span holds nothing."""
    return span.first == span.last


@inline
def mode(state: PackedState) -> int:
    """Return how far a state's step has come: SETTLED, DECIDING, DRAWING or STARTING."""
    return field(state, 0, 3)


@inline
def set_mode(state: PackedState, value: int) -> None:
    """Set the mode of a state, and clear DEPENDENT_PENDING."""
    set_field(state, 0, 7, value)


def modes_of(states: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the mode of each of many states."""
    return column(states, 0, 3)


@inline
def has_pending_dependent(state: PackedState) -> bool:
    """Return whether a dependency brings about the next event, in no time."""
    return flag(state, DEPENDENT_PENDING)


@inline
def is_failed(tree: TreeArrays, state: PackedState, index: int) -> bool:
    """Return whether a node is failed."""
    return flag(state, tree.nodes[index].bit + FAILED)


@inline
def phase_of(tree: TreeArrays, state: PackedState) -> int:
    """Return the number of the current phase."""
    return field(state, tree.phase_bit, tree.phase_mask)


@inline
def is_done(tree: TreeArrays, state: PackedState, index: int) -> bool:
    """Return whether don't-care propagation has closed a node."""
    return flag(state, tree.nodes[index].bit + DONE)


@inline
def is_lost(tree: TreeArrays, state: PackedState) -> bool:
    """Return whether a state is settled and its step has judged the top failed, if only for an instant."""
    return mode(state) == SETTLED and (flag(state, tree.top_bit) or flag(state, JUDGED_FAILED))


@inline
def position(state: PackedState, node: Any) -> int:
    """Return the value of a node's field: a switch position, a process's state, or an event's note of its triggers."""
    return field(state, node.field_bit, node.field_mask)


@inline
def child_in_use(tree: TreeArrays, state: PackedState, gate: Any) -> int:
    """Return the node that a spare gate uses."""
    return tree.links[gate.inputs.first + position(state, gate)]
