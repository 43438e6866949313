"""The types of value in mission and study files: how each is parsed, and how the JSON Schema describes it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, WithJsonSchema, model_validator

from fdir.missions import quantities
from nddft.io.quoting import quoted
from nddft.io.spelling import Speller

MOST_COPIES = 1000
NONE = "none"  # as a value, the same as leaving the key out
OFF = "off"
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Spec(BaseModel):
    """A frozen mapping in a mission or study file, which refuses unknown keys and takes "none" as a key left out."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _without_none(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {key: value for key, value in given.items() if value != NONE or key not in cls.model_fields}


def text(value: object) -> str:
    """Return the value if it is one text that is not empty. Raises ValueError."""
    if not isinstance(value, str):
        raise ValueError("This needs one value, not a list or a mapping.")
    if not value:
        raise ValueError("The value is missing.")
    return value


def text_validator(parse: Callable[[str], object]) -> PlainValidator:
    """Return a pydantic validator that applies `parse` to a single text."""
    return PlainValidator(lambda value: parse(text(value)))


def schema_hint(*examples: object, types: Collection[str] = ("string", "number")) -> WithJsonSchema:
    """Return the annotation that gives a value's JSON types and examples to the JSON Schema."""
    return WithJsonSchema({"type": list(types), "examples": list(examples)})


def keyword(value: str, choices: Collection[str]) -> str:
    """Return the value in lower case if it is one of the choices. Raises ValueError."""
    if value.lower() not in choices:
        raise ValueError(f"{quoted(value)} is not one of {', '.join(choices)}.{Speller(choices).hint(value)}")
    return value.lower()


def one_of(*choices: str) -> PlainValidator:
    """Return a pydantic validator that accepts one of these keywords, in any letter case."""
    return PlainValidator(lambda value: keyword(text(value), choices), json_schema_input_type=_literal(choices))


def name(value: object) -> str:
    """Return the value if it is a valid name. Raises ValueError."""
    if isinstance(value, dict):
        raise ValueError("This needs a name. Define the block under a name of its own, and give that here.")
    given = text(value)
    if '"' in given or given.startswith("$") or not given.isprintable() or len(given) > 200:
        raise ValueError(f"{quoted(given)} cannot be a name: use up to 200 visible characters, without quotes or $.")
    return given


def names(value: object) -> tuple[str, ...]:
    """Return one name or a list of at least one name as a tuple. Raises ValueError."""
    if value == []:
        raise ValueError("This needs at least one name.")
    return tuple(map(name, as_list(value)))


def as_list(value: object) -> list[Any]:
    """Return a list as it is, and any other value as a list of one."""
    return value if isinstance(value, list) else [value]


def whole_number(value: str, least: int = 1, most: int = MOST_COPIES) -> int:
    """Parse a whole number from `least` to `most`. Raises ValueError."""
    if not re.fullmatch("[0-9]{1,18}", value) or not least <= int(value) <= most:
        raise ValueError(f"{quoted(value)} must be a whole number from {least} to {most}.")
    return int(value)


def positive(parse: Callable[[str], float]) -> Callable[[str], float]:
    """Return a parser like `parse` that also refuses 0, and anything below 1e-30."""

    def checked(value: str) -> float:
        if (amount := parse(value)) < 1e-30:
            raise ValueError(f"{quoted(value)} must be above 0.")
        return amount

    return checked


class Wait(NamedTuple):
    """A time in hours that is either fixed, or the mean of an exponential one."""

    hours: float
    fixed: bool = False


def wait(value: str, fixed: bool = False) -> Wait:
    """Parse a duration that may start with "exactly" or "mean". `fixed` says what it is without. Raises ValueError."""
    if said := re.fullmatch(r"(exactly|mean)\s+(.*)", value.strip(), re.IGNORECASE):
        value, fixed = said[2], said[1].lower() == "exactly"
    elif word := re.match(r"\s*([a-z]+)\s+[0-9.]", value, re.IGNORECASE):
        hint = Speller(["exactly", "mean"]).hint(word[1])
        raise ValueError(f'{quoted(value)} must be a time, after "exactly" or "mean" if need be.{hint}')
    return Wait(positive(quantities.duration)(value), fixed)


def mean_time(value: str) -> float:
    """Parse the mean of an exponential time, which may start with "mean". Raises ValueError."""
    if (found := wait(value)).fixed:
        raise ValueError(f'{quoted(value)} must be a mean time. Leave out "exactly".')
    return found.hours


def grace(value: str) -> Wait:
    """Parse a grace: a deadline, a mean time, or "forever". Raises ValueError."""
    return Wait(math.inf, True) if value.lower().split() in (["forever"], ["for", "ever"]) else wait(value, True)


def phase_factor(value: str) -> float | str:
    """Parse what a unit does in a phase: "off", "on", or a factor on its rate. Raises ValueError.

    Programs that read YAML 1.1 save "off" as false, so the other words for true and false count too.
    """
    if not value[:1].isalpha():
        return quantities.number(value)
    if value.lower() not in _TRUTH:
        raise ValueError(f"{quoted(value)} must be off, on or a factor.")
    return 1.0 if _TRUTH[value.lower()] else OFF


def error_factor(value: str) -> float:
    """Parse an error factor from 1 to 1000. Raises ValueError."""
    if not 1 <= (factor := quantities.number(value)) <= 1000:
        raise ValueError(f"{quoted(value)} must lie between 1 and 1000: it is the 95th percentile over the median.")
    return factor


def version(value: str) -> int:
    """Parse the version of the file format, which must be 1. Raises ValueError."""
    if value != "1":
        raise ValueError(f"This release reads version 1, not {quoted(value)}.")
    return 1


def _literal(choices: tuple[str, ...]) -> Any:
    return Literal[choices]


FormatVersion = Annotated[int, text_validator(version), WithJsonSchema({"const": 1})]
FreeText = Annotated[str, text_validator(str), schema_hint("text")]
DefinitionName = Annotated[str, PlainValidator(name), WithJsonSchema({"type": "string"})]
DefinitionNames = Annotated[tuple[str, ...], PlainValidator(names), schema_hint(["A", "B"], types=("array", "string"))]
CopyCount = Annotated[
    int, text_validator(whole_number), WithJsonSchema({"type": "integer", "minimum": 1, "maximum": MOST_COPIES})
]
Boolean = Annotated[
    bool, text_validator(lambda value: _TRUTH[keyword(value, _TRUTH)]), WithJsonSchema({"type": "boolean"})
]
PlainNumber = Annotated[float, text_validator(quantities.number), WithJsonSchema({"type": "number", "minimum": 0})]
ErrorFactor = Annotated[float, text_validator(error_factor), WithJsonSchema({"type": "number", "minimum": 1})]
Share = Annotated[float, text_validator(quantities.fraction), schema_hint(0.05, "5 %")]
PositiveShare = Annotated[float, text_validator(positive(quantities.fraction)), schema_hint(0.25, "25 %")]
Weight = Annotated[
    float, text_validator(positive(quantities.number)), WithJsonSchema({"type": "number", "exclusiveMinimum": 0})
]
Rate = Annotated[float, text_validator(quantities.rate), schema_hint("450 FIT", "MTBF 2e6 h", "1e-6 per hour")]
Duration = Annotated[
    float, text_validator(positive(quantities.duration)), schema_hint("15 y", "10 min", types=["string"])
]
WaitingTime = Annotated[Wait, text_validator(wait), schema_hint("10 min", "exactly 5 s", types=["string"])]
MeanTime = Annotated[float, text_validator(mean_time), schema_hint("5 min", types=["string"])]
Grace = Annotated[Wait, text_validator(grace), schema_hint("24 h", "mean 24 h", "forever", types=["string"])]
PhaseFactor = Annotated[
    float | str, text_validator(phase_factor), schema_hint("off", 2, types=("string", "number", "boolean"))
]
Mass = Annotated[float, text_validator(quantities.mass), schema_hint("2.5 kg", "300 g")]
Power = Annotated[float, text_validator(quantities.power), schema_hint("18 W", "250 mW")]
Cost = Annotated[float, text_validator(quantities.cost), schema_hint("750 kEUR", "900 EUR")]
OneOrMore = BeforeValidator(as_list)
