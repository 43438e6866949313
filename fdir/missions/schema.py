"""Version 1 of the mission file. The docstrings of the keys are what editors show."""

from __future__ import annotations

import re
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)
from pydantic.json_schema import GenerateJsonSchema

from fdir.missions import headings, quantities, values
from fdir.missions.values import (
    Boolean,
    CopyCount,
    Cost,
    DefinitionName,
    DefinitionNames,
    Duration,
    ErrorFactor,
    FormatVersion,
    FreeText,
    Grace,
    Mass,
    MeanTime,
    OneOrMore,
    PhaseFactor,
    PlainNumber,
    PositiveShare,
    Power,
    Rate,
    Share,
    Spec,
    WaitingTime,
    Weight,
    one_of,
    schema_hint,
    text_validator,
)
from nddft.capacity import MOST_PHASES
from nddft.io.quoting import quoted
from nddft.io.sheets import column_key
from nddft.io.spelling import Speller
from nddft.model import WearLaw

DEPENDENCIES = ("fdep", "rdep")
_GATES = ("and", "or", "pand", "pand-excl", "por", "por-excl", "sand", "seq", "mutex", *DEPENDENCIES)
_MOST_REQUIREMENTS = _MOST_SERVICES = 100
_MOST_COMMANDS = 200
_OF_EVERY_BLOCK = {"grace", "note"}


def _standby(value: str) -> str | float:
    if re.match(r"[-+.0-9]", value):
        return quantities.fraction(value)
    return values.keyword(value, ("hot", "warm", "cold"))


def _strapping(value: object) -> str | int | dict[str, tuple[str, ...]]:
    if value == {}:
        raise ValueError("This needs at least one member with its spares.")
    if isinstance(value, dict):
        return {member: () if spares == [] else values.names(spares) for member, spares in value.items()}
    if ring := re.fullmatch(r"ring\s*([0-9]+)", values.text(value).lower()):
        return values.whole_number(ring[1])
    return values.keyword(values.text(value), ("all", "chain", "stages", "ring 2"))


def _gate(value: str) -> str:
    return value.lower() if re.fullmatch("[0-9]{1,4}of[0-9]{1,4}", value.lower()) else values.keyword(value, _GATES)


def _spares(value: object) -> int | tuple[str, ...]:
    if isinstance(value, str) and re.fullmatch(r"[-+.0-9]+", value):
        return values.whole_number(value, least=0)
    return () if value == [] else values.names(value)


def _name_or_names(value: object) -> str | tuple[str, ...]:
    return values.names(value) if isinstance(value, list) else values.name(value)


def _need(value: str) -> int | str:
    return "all" if value.lower() == "all" else values.whole_number(value)


def _columns(value: object) -> tuple[tuple[str, str], ...]:
    if not isinstance(value, dict):
        raise ValueError('This needs entries of the form "heading in the sheet: what it gives".')
    meanings = {heading: column_key(values.text(meaning)) for heading, meaning in value.items()}
    for heading, meaning in meanings.items():
        if meaning not in (*headings.COLUMNS, headings.NAME, values.NONE) and not meaning.startswith(headings.PHASE):
            hint = Speller([key for key in headings.COLUMNS if key.count("_") < 2]).hint(meaning)
            if column_key(heading) in (*headings.COLUMNS, headings.NAME):
                hint = " The sheet's own heading comes first."
            examples = "unit, fit, mtbf_h, dormancy, duty_percent, repair_h, mass_kg, quantity or none"
            raise ValueError(f"{quoted(value[heading])} is no heading that is read, such as {examples}.{hint}")
    if len(set(map(column_key, meanings))) < len(meanings):
        raise ValueError("A heading is given twice. Letter case and punctuation do not count.")
    return tuple(meanings.items())


def _short_for(key: str) -> BeforeValidator:
    return BeforeValidator(lambda value: value if isinstance(value, dict) else {key: value})


def _at_most(most: int, what: str) -> AfterValidator:
    def checked(entries: dict[str, Any]) -> dict[str, Any]:
        if len(entries) > most:
            raise ValueError(f"A mission may have {most} {what} at most, and this has {len(entries):,}.")
        return entries

    return AfterValidator(checked)


NameOrNames = Annotated[str | tuple[str, ...], PlainValidator(_name_or_names), schema_hint(types=("string", "array"))]


class ResourceSpec(Spec):
    """The mass, power and cost of a piece of hardware."""

    mass: Mass | None = None
    power: Power | None = None
    """The power that it draws while it is switched on."""
    cost: Cost | None = None


class WearSpec(Spec):
    """A law of wear-out: Weibull's with `shape` and `scale`, or the log-normal one with `sigma` and `median`."""

    shape: PlainNumber | None = None
    scale: Duration | None = None
    """The time by which 63 % have worn out."""
    sigma: PlainNumber | None = None
    """The standard deviation of the natural logarithm of the life."""
    median: Duration | None = None

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        self.check()
        return self

    def check(self) -> None:
        """Raise ValueError unless the figures give one law, and are in its range."""
        if self.model_fields_set not in ({"shape", "scale"}, {"sigma", "median"}):
            raise ValueError(
                'Give "shape" and "scale" for a Weibull law, or "sigma" and "median" for a log-normal one.'
            )
        self.law(0.0)

    def law(self, rate: float) -> tuple[WearLaw | None, float]:
        """Return the law and the rate of an event that also fails at this constant rate. Raises ValueError."""
        if self.scale is not None:
            return WearLaw.of("weibull", self.shape or 0.0, self.scale, rate)
        return WearLaw.of("lognormal", self.sigma or 0.0, self.median or 0.0, rate)


class UnitSpec(ResourceSpec):
    """A piece of hardware, or one of its failure modes."""

    like: DefinitionName | None = None
    """Another unit, whose figures hold where this one gives none."""
    supplier: DefinitionName | None = None
    """Another unit, as with `like`, whose figures also replace those of this one's row in a sheet."""
    rate: Rate | None = None
    """The failure rate while switched on."""
    wear_out: WearSpec | None = None
    """The law by which it wears out while switched on. With a rate too, it fails by whichever comes first."""
    probability: Share | None = None
    """The probability that a one-shot device fails when first needed. Give it in place of a rate."""
    factor: PlainNumber | None = None
    """Multiplies the rate, for instance for quality or environment."""
    dormancy: Share | None = None
    """The rate while switched off, as a share of the rate while on."""
    duty: PositiveShare | None = None
    """The share of its time in service for which it is switched on."""
    repair: WaitingTime | None = None
    """The mean time until it works again, or with `exactly` a fixed one."""
    reset: WaitingTime | None = None
    """The same, counted from when its failure is seen."""
    scrub: Duration | None = None
    """The period of its scrubbing or inspection. At each multiple of it, the unit is repaired if it has failed."""
    phases: dict[DefinitionName, PhaseFactor] | None = None
    """Per phase, `off`, `on`, or a factor on its rate and wear."""
    error_factor: ErrorFactor | None = None
    """The 95th percentile of the rate over its median."""
    note: FreeText | None = None

    @model_validator(mode="after")
    def _one_way_to_fail(self) -> Self:
        if self.probability is not None and (self.rate is not None or self.wear_out):
            raise ValueError(f"A unit has {'wear-out' if self.wear_out else 'a rate'} or a probability, not both.")
        if self.like and self.supplier:
            raise ValueError('A unit has "like" or "supplier", not both.')
        return self

    @property
    def base_unit(self) -> str | None:
        """The unit that this one takes figures from, by "like" or "supplier"."""
        return self.like or self.supplier


class SwitchSpec(ResourceSpec):
    """The switch that connects a block's spares."""

    time: MeanTime | None = None
    """The mean time for which the function is out after each switch-over."""
    on_demand: Share | None = None
    """The probability that a switch-over fails."""
    costs: Annotated[str, one_of("spare", "function")] | None = None
    """What a failed switch-over loses."""
    stuck: Rate | None = None
    """The rate at which the switch sticks. What is in service then goes on, but no further spare can be connected."""
    spurious: Rate | None = None
    """The rate at which a unit in service is dropped for no cause, for good."""

    @model_validator(mode="after")
    def _says_what_it_costs(self) -> Self:
        if self.on_demand and self.costs is None:
            raise ValueError('Say what a failed switch-over loses: add "costs: spare" or "costs: function".')
        return self


class CommonCauseSpec(Spec):
    """A cause that fails all members of a block at once, by the beta-factor model."""

    beta: Share
    """The share of each member's rate that fails all members at once."""
    unpowered: Boolean = True
    """Whether it also strikes members that are switched off."""


class CopiesSpec(Spec):
    """The members of a block or pool: a list, or copies of one unit or block."""

    of: NameOrNames | None = None
    """A list of units and blocks, or the one of which `count` copies are made."""
    count: CopyCount | None = None
    """How many copies, or how many of the list are fitted."""
    labels: NameOrNames | None = None
    """What the names of the copies end in: a list such as [A, B], or a text to put before their numbers."""
    shared: DefinitionNames = ()
    """Units, blocks and pools inside the copies that exist only once."""
    note: FreeText | None = None


class PoolSpec(CopiesSpec):
    """Spares that several blocks draw on."""

    of: NameOrNames


class BlockSpec(CopiesSpec):
    """A series, a group of which some are needed, or a raw gate."""

    series: DefinitionNames | None = None
    """Units and blocks that are all needed."""
    need: Annotated[int | str, text_validator(_need), schema_hint(3, "all")] | None = None
    """How many members must work."""
    standby: Annotated[str | float, text_validator(_standby), schema_hint("hot", "warm", "cold", 0.1)] | None = None
    """How spares age: as if on, by their own dormancy, not at all, or by this factor. Without it all are in service."""
    spares: (
        Annotated[int | tuple[str, ...], PlainValidator(_spares), schema_hint(2, types=("integer", "string", "array"))]
        | None
    ) = None
    """The spares: a number of further copies, or units, blocks and pools. The members are then all in service."""
    strapping: Annotated[
        str | int | dict[str, tuple[str, ...]],
        PlainValidator(_strapping),
        schema_hint("all", "chain", "stages", "ring 2", types=("string", "object")),
    ] = "all"
    """Which spare can stand in for which member."""
    strap: DefinitionName | None = None
    """A unit, of which each cross-strapped spare needs a copy."""
    switch: SwitchSpec | None = None
    common_cause: Annotated[CommonCauseSpec, _short_for("beta")] | None = None
    feeds: DefinitionNames = ()
    """Power feeds, dealt out in turn to the members and then to the block's own spares."""
    grace: Grace | None = None
    """For how long an outage of the block is borne: a deadline, `mean` and a time, or `forever`."""
    gate: Annotated[str, text_validator(_gate), schema_hint(*_GATES, "2of3", types=["string"])] | None = None
    """A gate of the fault tree over the list `of`. It counts failures, as in Galileo."""
    factor: PlainNumber | None = None
    """The factor by which an rdep multiplies the rates of its dependents."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = self.model_fields_set - _OF_EVERY_BLOCK
        if self.series is None and self.of is None:
            raise ValueError('A block needs "series" or "of".')
        if self.series is not None:
            form, stray = "series", given - {"series"}
        elif self.gate is not None:
            form, stray = "gate", given - {"gate", "of", "factor" if self.gate == "rdep" else "of"}
            stray |= {"grace"} if self.grace and self.gate in (*DEPENDENCIES, "mutex") else set()
        else:
            form, stray = "of", given & {"factor"}
        if stray:
            raise ValueError(f"{quoted(min(stray))} does not go with {quoted(form)}.")
        if self.gate == "rdep" and self.factor is None:
            raise ValueError('An rdep needs a "factor".')
        return self

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names under "series" or "of"."""
        named = self.series or self.of or ()
        return (named,) if isinstance(named, str) else named


class FalseAlarmSpec(Spec):
    """The false alarms of a monitor, on each node that it watches."""

    rate: Rate
    lasts: MeanTime
    """The mean time for which the monitor takes the node for failed."""


class CommandSpec(Spec):
    """A command that recovery can start, such as a reboot, a power cycle, a self-test or safe mode."""

    of: DefinitionNames
    """The block that is out while it runs."""
    takes: MeanTime
    """The mean time for which it runs."""
    clears: DefinitionNames = ()
    """The units that are repaired at its end."""
    reveals: DefinitionNames = ()
    """The units and blocks whose true status is seen at its end."""
    holds: DefinitionNames = ()
    """The blocks whose grace stands still while it runs. One that is still out at its end is lost."""
    success: PositiveShare = 1.0
    """The probability that it clears and reveals."""
    fitted: Boolean = True
    note: FreeText | None = None


class MonitorSpec(Spec):
    """A monitor that reports failures. With any monitor in the file, the controller knows only what monitors report."""

    watches: DefinitionNames
    delay: WaitingTime | None = None
    """The mean time to detection, or with `exactly` a fixed one. Without it, a failure is reported at once."""
    unit: DefinitionNames = ()
    """The units that it needs in order to work."""
    coverage: PositiveShare = 1.0
    """The probability that it can see a failure of a unit."""
    false_alarms: FalseAlarmSpec | None = None
    fitted: Boolean = True
    note: FreeText | None = None


class SheetSpec(Spec):
    """A parts sheet, and how to read it."""

    file: FreeText
    """A CSV or xlsx file, from the folder of the mission file."""
    worksheet: FreeText | None = None
    decimal: Annotated[str, one_of("point", "comma")] | None = None
    """The decimal mark, which settles what 1,200 and 1.200 mean."""
    columns: Annotated[
        tuple[tuple[str, str], ...],
        PlainValidator(_columns),
        PlainSerializer(dict),
        WithJsonSchema({"type": "object", "additionalProperties": {"type": "string"}, "examples": [{"FR": "fit"}]}),
    ] = ()
    """Per heading in the sheet, the standard heading that it stands for, or none to leave its column unread."""


class PhaseSpec(Spec):
    """A phase of the mission. The last one goes on for ever."""

    duration: Duration
    top: DefinitionName | None = None
    """The block that must work during it. Default: the mission's top."""
    rate_factor: PlainNumber = 1.0
    """Multiplies every failure rate, and the speed of wear, during it."""
    note: FreeText | None = None


class RequirementSpec(Spec):
    """A further requirement: on the reliability of one block at one time, whatever has happened to the top."""

    block: DefinitionName
    at: Duration | None = None
    """Default: the lifetime."""
    reliability: Share
    note: FreeText | None = None


class MissionSpec(Spec):
    """A mission for fdir-synth."""

    version: FormatVersion
    name: FreeText | None = None
    lifetime: Duration | None = None
    """Default: the sum of the phases' durations."""
    requirement: Share | None = None
    """The least reliability at the lifetime."""
    phases: Annotated[dict[DefinitionName, PhaseSpec], _at_most(MOST_PHASES, "phases")] = {}  # noqa: RUF012
    """In their order."""
    requirements: Annotated[dict[DefinitionName, RequirementSpec], _at_most(_MOST_REQUIREMENTS, "requirements")] = {}  # noqa: RUF012
    parameters: dict[DefinitionName, Any] = {}  # noqa: RUF012
    """Values that $name stands for."""
    sheets: Annotated[tuple[Annotated[SheetSpec, _short_for("file")], ...], OneOrMore] = ()
    units: dict[DefinitionName, UnitSpec] = {}  # noqa: RUF012
    blocks: dict[DefinitionName, BlockSpec]
    pools: dict[DefinitionName, PoolSpec] = {}  # noqa: RUF012
    feeds: dict[DefinitionName, DefinitionNames] = {}  # noqa: RUF012
    """Per feed, what fails with it."""
    monitors: dict[DefinitionName, MonitorSpec] = {}  # noqa: RUF012
    commands: Annotated[dict[DefinitionName, CommandSpec], _at_most(_MOST_COMMANDS, "commands")] = {}  # noqa: RUF012
    service: Annotated[dict[DefinitionName, Weight], _at_most(_MOST_SERVICES, "service blocks")] = {}  # noqa: RUF012
    """The blocks that deliver the service, each with its weight. Default: the top."""
    top: DefinitionName | None = None
    """The block that is the mission. Default: the first."""
    rate_factor: PlainNumber = 1.0
    """Multiplies every failure rate, and the speed of wear."""
    error_factor: ErrorFactor | None = None
    """The error factor of the rates that have none of their own."""

    @property
    def judged_blocks(self) -> dict[str, tuple[str, ...]]:
        """The blocks that a phase, a requirement or the service names, each with the first entry that does."""
        tops = [(each.top, ("phases", name, "top")) for name, each in self.phases.items() if each.top]
        blocks = [(each.block, ("requirements", name, "block")) for name, each in self.requirements.items()]
        named: list[tuple[str, tuple[str, ...]]] = [
            *tops,
            *blocks,
            *((name, ("service", name)) for name in self.service),
        ]
        return dict(named) | dict(reversed(named))


class _WithoutSpecSuffix(GenerateJsonSchema):
    """Names each definition of the JSON Schema as the manual does: "Unit" for `UnitSpec`."""

    def normalize_name(self, name: str) -> str:
        return super().normalize_name(name).removesuffix("Spec")


def json_schema(model: type[BaseModel] = MissionSpec) -> dict[str, Any]:
    """Return the JSON Schema of a mission or study file, for editors.

    It allows a parameter or `none` for any value, and the short forms of some entries.
    """
    schema = model.model_json_schema(schema_generator=_WithoutSpecSuffix)
    for name, definition in schema.get("$defs", {}).items():
        definition["title"] = name
    stand_in = {"type": "string", "pattern": r"^(\$.+|none)$"}
    for entry in (schema, *schema.get("$defs", {}).values()):
        for key, described_as in entry["properties"].items():
            kept = {word: described_as.pop(word) for word in ("description",) if word in described_as}
            for word in ("title", "default"):
                described_as.pop(word, None)
            forms = [each for each in described_as.get("anyOf", [described_as]) if each != {"type": "null"}]
            if key == "sheets":
                one = [described_as["items"], {"type": "string"}]
                forms = [*one, {"type": "array", "items": {"anyOf": one}}]
            if key in ("common_cause", "minimize"):
                forms.append({"type": ["number", "string"]})
            entry["properties"][key] = kept | {"anyOf": [*forms, stand_in]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
