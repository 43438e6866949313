"""The shape of a strategy file. `python -m recovery_automata.file_format.schema` prints it as a JSON Schema.

These are typed dictionaries, which pydantic checks several times faster than it builds models. Their names and
docstrings are published in the schema. Other modules refer to them only as `schema.Machine` and so on.
"""

import json
import unicodedata
from typing import Annotated, Literal, NotRequired, TypeVar

from pydantic import AfterValidator, ConfigDict, FailFast, Field, TypeAdapter, with_config
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from recovery_automata.file_format.logic import FAILS
from recovery_automata.objectives import OBJECTIVES

_strict = with_config(ConfigDict(extra="forbid", strict=True, allow_inf_nan=False))

# A model's names have composed accents too.
_Name = Annotated[str, Field(min_length=1), AfterValidator(lambda name: unicodedata.normalize("NFC", name))]
_Text = Annotated[str, Field(min_length=0)]  # the constraint makes pydantic refuse what is not valid Unicode
_State = Annotated[int, Field(ge=0)]
_Amount = Annotated[float, Field(ge=0)]
_Time = Annotated[float, Field(gt=0)]
_Item = TypeVar("_Item")
_Array = Annotated[list[_Item], FailFast()]  # a list of the mistakes in all items can take gigabytes


@_strict
class Origin(TypedDict):
    """The tree that the strategy was made for, and what it achieves there."""

    source: _Text
    top: _Text
    structure_hash: _Text
    rates_hash: _Text
    objective: Literal[tuple(OBJECTIVES)] | None  # type: ignore[valid-type]
    mission_time: _Amount | None
    value: _Amount | Literal["inf"] | None
    status: _Text
    tool: _Text
    node: _Name | None
    time_unit: Literal["h"] | None


@_strict
class Event(TypedDict):
    """Something that a machine can read, and what is failed whenever it is. An epoch or phase comes at a time.

    A command, or the switch-over of a gate, takes a mean time, and counts as ended after its limit.
    """

    name: _Name
    kind: Literal["timed", "drawn", "delay", "epoch", "seen", "monitor", "command", "switch-over"]
    takes_down: NotRequired[_Array[_Name]]
    at: NotRequired[_Time]
    gate: NotRequired[_Name]
    takes: NotRequired[_Time]
    limit: NotRequired[_Time]


@_strict
class Gate(TypedDict):
    """A spare gate. It starts on its primary."""

    name: _Name
    primary: _Name
    spares: _Array[_Name]


@_strict
class Action(TypedDict):
    """claim moves the gate to the spare; free returns it from that spare to its primary; start has a command."""

    kind: Literal["claim", "free", "start"]
    gate: NotRequired[_Name]
    spare: NotRequired[_Name]
    command: NotRequired[_Name]


@_strict
class Output(TypedDict, total=False):
    """The actions in order, or that the gates are held; and the dependents that fail or come back at the same time."""

    actions: _Array[Action]
    forces: _Array[_Name]
    releases: _Array[_Name]
    holds: bool


@_strict
class Transition(Output):
    """What a machine does in a state when exactly these of its events have failed and been repaired."""

    state: _State
    failed: NotRequired[_Array[_Name]]
    repaired: NotRequired[_Array[_Name]]
    next: _State


@_strict
class Timeout(Output):
    """What a machine does after this long in a state, in the time unit of the tree."""

    state: _State
    after: _Time
    next: _State


@_strict
class RuleTerm(TypedDict):
    """A change that sets off a rule, a condition or a move. `child` is that of "uses", or the spare of a move."""

    kind: Literal["fails", "returns", "start", "failed", "root", "busy", "uses", "claim", "take", "free", "return"]
    name: NotRequired[_Name]
    child: NotRequired[_Name]


@_strict
class Rule(TypedDict):
    """On any change under `when`, if all of `provided` and none of `unless` hold, the gate's answer is these moves."""

    gate: _Name
    when: Annotated[_Array[RuleTerm], Field(min_length=1)]
    provided: NotRequired[_Array[RuleTerm]]
    unless: NotRequired[_Array[RuleTerm]]
    moves: NotRequired[_Array[RuleTerm]]


@_strict
class Element(TypedDict):
    """An event, a command, a switch-over, a gate or a dependency of the tree, without its numbers."""

    name: _Name
    kind: Literal[  # type: ignore[valid-type]
        *("event", "command", "switch-over"),
        *("and", "or", "vote", "spare", "pand", "por", "sand", "delay", "seq", "mutex", "phased"),
        *("forces", "stops", "repairs", "draws", "judges", "fails", "races"),
    ]
    fails: NotRequired[Literal[tuple(FAILS)]]  # type: ignore[valid-type]
    repairable: NotRequired[bool]
    repaired_after: NotRequired[_Array[Annotated[_Array[_Name], Field(min_length=1)]]]
    children: NotRequired[_Array[_Name]]
    threshold: NotRequired[_State]
    exclusive: NotRequired[bool]
    role: NotRequired[Literal["erlang", "pdep"]]
    trigger: NotRequired[_Name]
    dependents: NotRequired[_Array[_Name]]
    past: NotRequired[_Array[Annotated[list[_State], Field(min_length=2, max_length=2)]]]
    undecided: NotRequired[bool]
    inspected: NotRequired[bool]
    clears: NotRequired[_Array[_Name]]
    reveals: NotRequired[_Array[_Name]]
    holds: NotRequired[_Array[_Name]]
    can_fail: NotRequired[bool]
    demanded_by: NotRequired[_Array[Annotated[_Array[_Name], Field(min_length=1)]]]
    gate: NotRequired[_Name]
    during: NotRequired[_Array[_Name]]
    stopped_during: NotRequired[_Array[_Name]]
    off_during: NotRequired[_Array[_Name]]
    active_during: NotRequired[_Array[_Name]]
    activated_by: NotRequired[_Array[_Name]]
    not_activated_by: NotRequired[_Array[Annotated[list[_Name], Field(min_length=2, max_length=2)]]]


@_strict
class Logic(TypedDict):
    """The tree without its numbers, in file order. Without a top it is known only in part."""

    top: _Name | None
    phases: NotRequired[_Array[_Name]]
    elements: _Array[Element]


@_strict
class Machine(TypedDict):
    """A Mealy machine that starts in state 0. On an input without a transition it stays, and asks its rules."""

    gates: _Array[_Name]
    commands: NotRequired[_Array[_Name]]
    reads: _Array[_Name]
    states: Annotated[int, Field(ge=1)]
    at_start: Output
    transitions: _Array[Transition]
    timeouts: _Array[Timeout]
    rules: NotRequired[_Array[Rule]]
    rearranges: NotRequired[bool]
    rescues: NotRequired[_Name]


@_strict
class StrategyFile(TypedDict):
    """A recovery strategy: machines that run side by side. The order of the events and of the machines matters."""

    format: Literal["fdir-strategy"]
    version: Literal[6]
    checksum: NotRequired[Annotated[str, Field(pattern="^[0-9a-f]{64}$")]]
    origin: Origin
    recovery: Literal["rescuing", "corrective", "local", "global"]
    observation: Literal["full", "partial"]
    exceptions_only: NotRequired[bool]
    expects: NotRequired[Literal["model", "failures", "anything"]]
    ends_at_loss: NotRequired[bool]
    safety_net: NotRequired[bool]
    parks: NotRequired[bool]
    age: NotRequired[_Amount]
    events: _Array[Event]
    gates: _Array[Gate]
    logic: NotRequired[Logic]
    machines: _Array[Machine]


SHAPE = TypeAdapter(StrategyFile)


def schema_text() -> str:
    """Return the JSON Schema of the strategy file, as docs/strategy.schema.json holds it."""
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **SHAPE.json_schema()}
    return json.dumps(schema, indent=2) + "\n"


if __name__ == "__main__":
    print(schema_text(), end="")
