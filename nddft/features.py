"""The features that a tree uses, and the declarations by which reductions, bounds and exports say which they support.

Each such pass has a `Support` beside its code, and asks it at its entry point. For a tree with any other feature, a
reduction or bound is off, and an export refuses and names the element.

Whatever the tables here do not list is an *unknown* feature, which no pass supports: a new kind of gate, effect, role
or type of element, and a new field of an element or of the tree, once it differs from its default. To declare one,
give it a `Feature` and a line in its table. Then add it to the `Support` of each pass that has been shown to be sound
for it. Never add it to one of the groups below, since that would switch on all passes at once.

Features are those of the tree that a pass is given. After `lowering`, they are those of the elements that it has made.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from enum import StrEnum
from itertools import chain
from typing import NamedTuple

from nddft.fields import fields_in_use
from nddft.findings import Findings
from nddft.io.quoting import quoted
from nddft.model import BasicEvent, Dependency, Effect, Element, FaultTree, Gate, Kind, Monitor, Role, once_per_tree
from nddft.relations import shared_spares


class Feature(StrEnum):
    """A known feature. Its value completes a sentence that starts with the name of an element, or with "The tree"."""

    BASIC_EVENT = "is a basic event"
    DRAW = "has a probability"
    DORMANCY = "has a dormancy factor"
    REPAIR = "has a repair rate"
    CONDITIONAL_REPAIR = "has a conditional repair"

    AND = "is an AND gate"
    OR = "is an OR gate"
    VOTE = "is a vote"
    SPARE = "is a spare gate"
    PAND = "is a PAND gate"
    POR = "is a POR gate"
    SAND = "is a SAND gate"
    DELAY = "is a DELAY gate"
    SEQ = "is a SEQ"
    MUTEX = "is a MUTEX"

    FDEP = "is a functional dependency"
    RDEP = "is a rate dependency"
    REPAIR_DEPENDENCY = "is a repair dependency"
    MONITOR = "is a monitor"

    # Shorthand, as files have it.
    ERLANG = "has an Erlang distribution"
    PDEP = "is a probabilistic dependency"
    TRANSIENT = "is a transient event"

    # What `lowering` makes of shorthand and of monitors.
    EXPANDED_ERLANG = "joins the stages of an Erlang distribution"
    EXPANDED_PDEP = "is part of a probabilistic dependency"
    EXPANDED_TRANSIENT = "is part of a transient event"
    SENSOR = "is a sensor"

    PAST = "starts from a given state"

    # Time as missions live it.
    WEAR = "wears out"
    FIXED_TIME = "has a fixed time"
    INSPECTION = "is inspected periodically"
    PHASES = "depends on the phase of the mission"
    PHASED_ACTIVATION = "is activated by different gates in different phases"

    # Commands, and monitors as they really are.
    COMMAND = "is a command, or is cleared by one"
    SWITCH_OVER = "is a switch-over that takes time"
    FALSE_ALARMS = "has false alarms"
    COVERAGE = "has a coverage below 1"
    VIEWS = "is a sensor whose monitors see different things"
    MIRROR = "follows the position of a spare gate"

    # Other tools' semantics: see `structure.variants`.
    SEQUENTIAL_FDEP = "fails its dependents one by one"
    RACING_FDEP = "fails its dependents in an open order"
    KEEPS_ACTIVE = "keeps a child active after it has left it"
    RESTRICTS_AFTER_RECOVERY = "is judged after recovery"
    LATE_CLAIMING = "claims only while it is active"
    RECLAIMING = "goes back to a repaired child"
    RECLAIMING_WITH_RIVALS = "has shared spares, and gates that go back to a repaired child"


# These groups shorten the declarations. They are closed: a new feature joins none of them.
EVENTS = frozenset({Feature.BASIC_EVENT, Feature.DRAW, Feature.DORMANCY})
STATIC_TREE = EVENTS | {Feature.AND, Feature.OR, Feature.VOTE, Feature.FDEP}
STORM_GATES = frozenset({Feature.SPARE, Feature.PAND, Feature.POR, Feature.SEQ, Feature.MUTEX})
CORE_ELEMENTS = (
    STATIC_TREE | STORM_GATES | {Feature.SAND, Feature.DELAY, Feature.RDEP, Feature.REPAIR, Feature.CONDITIONAL_REPAIR}
)
SHORTHAND = frozenset({Feature.ERLANG, Feature.PDEP, Feature.TRANSIENT, Feature.REPAIR_DEPENDENCY})
EXPANDED_SHORTHAND = frozenset(
    {Feature.EXPANDED_ERLANG, Feature.EXPANDED_PDEP, Feature.EXPANDED_TRANSIENT, Feature.REPAIR_DEPENDENCY}
)
# All that lowering and a given start make of a Galileo file or a mission, under the default semantics.
LOWERED_TREE = CORE_ELEMENTS | EXPANDED_SHORTHAND | {Feature.SENSOR, Feature.PAST}
STORM_SEMANTICS = frozenset(
    {Feature.SEQUENTIAL_FDEP, Feature.RACING_FDEP, Feature.KEEPS_ACTIVE, Feature.RESTRICTS_AFTER_RECOVERY}
)
LAWS = frozenset({Feature.WEAR, Feature.FIXED_TIME})  # times that stages stand in for
PHASED = frozenset({Feature.PHASES, Feature.PHASED_ACTIVATION})
TIME = LAWS | PHASED | {Feature.INSPECTION}
OPERATIONS = frozenset({Feature.COMMAND, Feature.SWITCH_OVER})
UNTRUTHFUL_MONITORS = frozenset({Feature.FALSE_ALARMS, Feature.COVERAGE})
ESCALATION = OPERATIONS | UNTRUTHFUL_MONITORS | {Feature.VIEWS, Feature.MIRROR}
CLAIMING_VARIANTS = frozenset({Feature.LATE_CLAIMING, Feature.RECLAIMING, Feature.RECLAIMING_WITH_RIVALS})

_KINDS = {
    Kind.AND: Feature.AND,
    Kind.OR: Feature.OR,
    Kind.VOTE: Feature.VOTE,
    Kind.SPARE: Feature.SPARE,
    Kind.PAND: Feature.PAND,
    Kind.POR: Feature.POR,
    Kind.SAND: Feature.SAND,
    Kind.DELAY: Feature.DELAY,
    Kind.SEQ: Feature.SEQ,
    Kind.MUTEX: Feature.MUTEX,
    Kind.SEEN: Feature.SENSOR,
    Kind.MIRROR: Feature.MIRROR,
    Kind.PHASED: Feature.PHASES,
}
_ROLES = {Role.ERLANG: Feature.EXPANDED_ERLANG, Role.PDEP: Feature.EXPANDED_PDEP}
_EFFECTS = {
    Effect.REPAIRS: Feature.REPAIR_DEPENDENCY,
    Effect.DRAWS: Feature.EXPANDED_PDEP,
    Effect.JUDGES: Feature.EXPANDED_TRANSIENT,
    Effect.FAILS: Feature.SEQUENTIAL_FDEP,
    Effect.RACES: Feature.RACING_FDEP,
}


class _Fields(NamedTuple):
    plain: frozenset[str]  # these add nothing to the feature that the type, kind, role or effect stands for
    features: Mapping[str, Feature]  # of the others, when they differ from their defaults


_ELEMENT_FIELDS: Mapping[type, _Fields] = {
    BasicEvent: _Fields(
        frozenset({"name", "line", "rate", "drawn_once", "restored", "struck"}),  # the last two repeat dependencies
        {
            "probability": Feature.DRAW,
            "dormancy": Feature.DORMANCY,
            "repair": Feature.REPAIR,
            "conditional_repairs": Feature.CONDITIONAL_REPAIR,
            "phases": Feature.ERLANG,
            "transient": Feature.TRANSIENT,
            "past": Feature.PAST,
            "wear": Feature.WEAR,
            "exposure": Feature.WEAR,
            "fixed_repair": Feature.FIXED_TIME,
            "inspection": Feature.INSPECTION,
            "phase_factors": Feature.PHASES,
            "off": Feature.PHASES,
            "command": Feature.COMMAND,
            "cleared": Feature.COMMAND,
            "switch_over_of": Feature.SWITCH_OVER,
            "covers": Feature.COVERAGE,
            "by_phase": Feature.PHASED_ACTIVATION,
        },
    ),
    Gate: _Fields(
        frozenset({"name", "line", "kind", "role", "children", "threshold", "inclusive", "delay", "rates", "head"})
        | {"is_grace", "during"},  # the first only narrows what synthesis may gain
        {
            "past": Feature.PAST,
            "undecided": Feature.PAST,
            "has_views": Feature.VIEWS,
            "claims_late": Feature.LATE_CLAIMING,
            "reclaims": Feature.RECLAIMING,
            "keeps_active": Feature.KEEPS_ACTIVE,
            "after_recovery": Feature.RESTRICTS_AFTER_RECOVERY,
            "fixed": Feature.FIXED_TIME,
            "by_phase": Feature.PHASED_ACTIVATION,
        },
    ),
    Dependency: _Fields(frozenset({"name", "line", "trigger", "dependents", "factor", "effect", "probability"}), {}),
    Monitor: _Fields(
        frozenset({"name", "line", "watched", "rate", "faults"}),
        {
            "fixed": Feature.FIXED_TIME,
            "reported": Feature.PAST,
            "coverage": Feature.COVERAGE,
            "false_alarms": Feature.FALSE_ALARMS,
        },
    ),
}
_REPAIR_FIELDS = _Fields(frozenset({"rate", "observations"}), {})
# A subclass names its fields that have no bearing on behaviour in a class variable DESCRIPTIVE_FIELDS.
_TREE_FIELDS = _Fields(
    frozenset({"top", "elements", "source", "warnings", "ranking", "activation", "time_unit", "written", "age"})
    | {"service"},
    {"phases": Feature.PHASES},
)


def element_features(element: Element) -> list[str]:
    """Return the features of one element: a `Feature` for each known one, and a phrase for each unknown one."""
    known = _ELEMENT_FIELDS.get(type(element))
    if known is None:
        return [f"is an element of the type {type(element).__name__}"]
    found = _field_features(element, known)
    if isinstance(element, BasicEvent):
        found.append(Feature.BASIC_EVENT)
        for repair in element.conditional_repairs:
            found += _field_features(repair, _REPAIR_FIELDS)
    elif isinstance(element, Gate):
        found.append(_KINDS.get(element.kind) or f"is a {element.kind.name} gate")
        if element.role is not None:
            found.append(_ROLES.get(element.role) or f"has the role {element.role.value}")
    else:
        found.append(_dependency_feature(element) if isinstance(element, Dependency) else Feature.MONITOR)
    return found


@once_per_tree
def tree_features(tree: FaultTree) -> frozenset[str]:
    """Return the features of all elements of a tree, and those of the tree as a whole."""
    found = frozenset(chain.from_iterable(map(element_features, tree.elements)))
    return found.union(_whole_tree_features(tree, found))


def _whole_tree_features(tree: FaultTree, found: frozenset[str]) -> Iterator[str]:
    """Yield the features that belong to no single element. `found` holds at least those of the elements."""
    descriptive = getattr(tree, "DESCRIPTIVE_FIELDS", None)
    known = _TREE_FIELDS._replace(plain=_TREE_FIELDS.plain | descriptive) if descriptive else _TREE_FIELDS
    yield from _field_features(tree, known)
    if Feature.RECLAIMING in found and shared_spares(tree):  # a repair can then give a spare back to a rival
        yield Feature.RECLAIMING_WITH_RIVALS


def _field_features(value: object, known: _Fields) -> list[str]:
    names = fields_in_use(value, known.plain)
    return names and [known.features.get(name) or f"has the attribute {name}" for name in names]


def _dependency_feature(dependency: Dependency) -> str:
    if dependency.effect is not None:
        return _EFFECTS.get(dependency.effect) or f"has the effect {dependency.effect.value}"
    if dependency.probability not in (None, 1):
        return Feature.PDEP
    return Feature.FDEP if dependency.factor is None else Feature.RDEP


class Support:
    """The features for which one reduction, bound or export is sound. `name` is how a refusal speaks of it."""

    def __init__(self, name: str, *features: Feature | frozenset[Feature]) -> None:
        self.name = name
        self.features = frozenset[str]().union(*({each} if isinstance(each, Feature) else each for each in features))

    def covers(self, tree: FaultTree) -> bool:
        """Return whether the tree uses only the declared features."""
        return tree_features(tree) <= self.features

    def require(self, tree: FaultTree) -> None:
        """Raise a ModelError that names each element with an undeclared feature, if there is one."""
        Refusals(tree, self).raise_any()


class Refusals:
    """The reasons why an export refuses a tree: its undeclared features, and those that the export adds itself."""

    def __init__(self, tree: FaultTree, support: Support) -> None:
        self._findings, self._export = Findings(tree.source), support.name
        if support.covers(tree):
            return
        for element in tree.elements:
            for feature in element_features(element):
                if feature not in support.features:
                    self.add(element, feature)
        for feature in _whole_tree_features(tree, tree_features(tree)):
            if feature not in support.features:
                self._findings.error(None, f"The tree {feature}, which {self._export} cannot express.")

    def add(self, element: Element, reason: str) -> None:
        """Refuse an element. `reason` completes a sentence that starts with its name."""
        self._findings.error(element.line, f"{quoted(element.name)} {reason}, which {self._export} cannot express.")

    def raise_any(self) -> None:
        """Raise a ModelError with all the reasons, if there are any."""
        self._findings.raise_errors()
