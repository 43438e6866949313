"""Words the rows of the FMECA, from the tree and from the effects that the analysis finds for each unit."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from fdir.analysis.rates import constant_rate, fit, wear_phrase
from fdir.fmeca_sheet.classes import FUNCTION_LOST, MISSION_LOST, OTHER, PROPAGATES, REDUNDANCY_LOST
from fdir.missions.model import Mission, naming_of, shown_unit_of
from fdir.missions.quantities import format_duration, format_time
from nddft.limits import attempt, checkpoint
from nddft.lowering.expansion import written_form
from nddft.model import BasicEvent, Dependency, Kind
from nddft.relations import always_active, closure, status_inputs
from nddft.structure.consequences import Consequences
from observability.coverage import DetectionCoverage
from synthesis.analysis.context import AnalysisContext
from synthesis.analysis.effects.failure_effects import FailureEffects
from synthesis.analysis.importance.probabilities import FailureProbabilities
from synthesis.analysis.results import FailureEffect

_PART = "Part of"
_MOST_NAMED = 12


class DerivedRow(NamedTuple):
    """What the model says of one unit, before it is rated and merged with the user's cells."""

    event: str
    cells: dict[str, str]
    probability: float | None
    status: str
    effects: list[str]  # see `classes.EFFECTS`
    reports: list[str]  # in which its failure shows by itself


def derived_rows(context: AnalysisContext, time: float) -> list[DerivedRow]:
    """Return what the model says of each unit, with its probability of having failed by this time."""
    model = _RowBuilder(context, time)
    probabilities = FailureProbabilities(context, "unreliability", time)
    rows: list[DerivedRow] = []
    for event in context.units:
        checkpoint("Effects", len(rows), len(context.units))
        rows.append(model.row(event))
    chances = probabilities.map_units("Probabilities", probabilities.of_unit)
    return [
        row._replace(probability=own.value, status=own.status) if own else row
        for row, own in zip(rows, chances, strict=True)
    ]


class _RowBuilder:
    def __init__(self, context: AnalysisContext, time: float) -> None:
        self.context, self.tree, self.time = context, context.model, time
        self.written, self.naming = written_form(self.tree), naming_of(self.tree)
        self.active, self.consequences = always_active(self.tree), Consequences(self.tree)
        self.effects, self.coverage = FailureEffects(context), DetectionCoverage(context)
        self.phases = dict(list(enumerate(self.tree.phases))[self.tree.first_phase :])  # those that are not over
        further, inputs = self.tree.requirements if isinstance(self.tree, Mission) else (), status_inputs(self.tree)
        self.required = {each.name: closure([each.block], inputs.__getitem__) for each in further}
        self._uses: dict[str, list[tuple[str, str]]] = defaultdict(list)  # per node, its roles and for whom
        for gate in self.written.gates:
            for place, child in enumerate(gate.children):
                role = {Kind.SPARE: "Spare of" if place else "Primary of", Kind.MUTEX: "Restricted by"}.get(gate.kind)
                self._uses[child].append((role or _PART, gate.name))
        for each in self.written.dependencies:
            role = "Needed by" if each.factor is None else "Bears on"
            self._uses[each.trigger] += ((role, name) for name in each.dependents)
        for monitor in self.tree.monitors:
            for name in monitor.faults:
                self._uses[name].append(("Needed by", monitor.name))

    def _roles(self, name: str) -> dict[str, list[str]]:
        """Return, by role, the user's elements that this one serves, looking through the generated gates between."""
        roles, seen = defaultdict[str, list[str]](list), set[tuple[str, str]]()
        is_generated, stack = self.naming.is_generated, self._uses[name][::-1]
        while stack:
            if (use := stack.pop()) not in seen:
                seen.add(use)
                role, user = use
                if not is_generated(user):
                    roles["Bears on" if is_generated(name) else role].append(user)
                elif is_generated(name) or not isinstance(self.written.nodes.get(user), BasicEvent):
                    stack += ((above if role == _PART else role, each) for above, each in self._uses[user][::-1])
        return roles

    def row(self, event: BasicEvent) -> DerivedRow:
        """Return all but the probability of a unit."""
        name, label = event.name, self.context.written_name(event.name)
        effect = attempt(partial(self.effects.effect_of, name))
        reports = self.coverage.reports_showing(name, {label, *(effect.down_before_recovery if effect else ())})
        cells = {
            "item": self.naming.label(label),
            "function": "; ".join(f"{role} {_enumerate_names(names)}" for role, names in self._roles(label).items()),
            "failure_mode": self._mode(event),
            "cause": self._cause(event),
            "phase": self._phase(event),
            "local_effect": self._local_effect(label, effect),
            "end_effect": self._end_effect(name, effect),
            "redundancy": "SP"
            if name in self.effects.single_points
            else "R"
            if self.effects.is_redundant(name)
            else "",
            "detection": self._detection(name, reports),
            "recovery": self._recovery(event, effect),
        }
        return DerivedRow(label, cells, None, "bounded", list(self._effects(name)), reports)

    def _effects(self, name: str) -> Iterator[str]:
        label = self.context.written_name(name)
        down = self.consequences.of([label])
        if any(each.trigger in down and self._harms(each) for each in self.written.dependencies):
            yield PROPAGATES
        if self.effects.is_vital(name):
            yield MISSION_LOST
        if self.effects.is_redundant(name):
            yield REDUNDANCY_LOST
        yield FUNCTION_LOST if self._roles(label) else OTHER

    def _harms(self, dependency: Dependency) -> bool:
        return (dependency.factor is None or dependency.factor > 1) and bool(
            self.naming.user_names(dependency.dependents)
        )

    def _mode(self, event: BasicEvent) -> str:
        if event.probability is not None:
            return "Fails on demand"
        is_always_on = event.name in self.active and not event.off
        return "Fails in use" if is_always_on or not event.dormancy else "Fails in use or in standby"

    def _cause(self, event: BasicEvent) -> str:
        remark = self.tree.remarks.get(event.name) if isinstance(self.tree, Mission) else None
        if event.probability is not None:
            figure = f"probability {event.probability:.4g} per demand"
        elif stages := len(self.context.earlier_stages.get(event.name, ())):
            return f"Wear-out, mean life {format_duration((stages + 1) / event.rate, shown_unit_of(self.tree), 4)}"
        elif (fits := fit(constant_rate(event), self.tree.time_unit)) is not None:
            figure = f"{fits:.6g} FIT"
        else:
            figure = f"rate {constant_rate(event):.4g}"
        if law := wear_phrase(self.tree, event):
            return f"Random failure, {figure}, or wear-out ({law})" if constant_rate(event) else f"Wear-out ({law})"
        return f"Random failure, {figure}" + (f" ({remark})" if remark and remark != figure else "")

    def _phase(self, event: BasicEvent) -> str:
        if event.probability is not None:
            is_on = event.name in self.active and self.tree.first_phase not in event.off
            return "At the start" if event.drawn_once or is_on else "When switched in"
        factors, unit = event.phase_factors or [1.0] * len(self.tree.phases), shown_unit_of(self.tree)
        exposed = [
            phase.name
            for number, phase in self.phases.items()
            if factors[number] and (event.dormancy or number not in event.off)
        ]
        where = f"In {_enumerate_names(exposed)}" if exposed else "In no phase"
        if len(exposed) == len(self.phases):
            where = "Whole mission" if event.name in self.active or event.dormancy else "While in use"
        since = f"from {format_time(self.tree.age, unit)} " * bool(self.tree.age)
        return f"{where}, {since}to {format_time(self.tree.age + self.time, unit)}"

    def _local_effect(self, label: str, effect: FailureEffect | None) -> str:
        if effect is None:
            return "Unknown: no sequence was found in which it fails"
        if not effect.can_fail:
            return "None: it cannot fail under this recovery"
        naming, down = self.naming, self.naming.user_names(effect.down)
        units = [name for name in down if isinstance(self.written.nodes[name], BasicEvent)]
        gates = [name for name in down if name not in units and name != self.tree.top]
        meant = self.written.nodes.keys() - {label, self.tree.top, *down, *effect.before}
        # These work, but the path to them has failed.
        cut_off = [name for name in map(naming.label, effect.down) if name in meant]
        fired = [each for each in self.written.dependencies if each.trigger in (label, *effect.down)]
        risked = [name for each in fired if each.probability for name in each.dependents if name not in effect.down]
        loaded = [name for each in fired if each.factor not in (None, 1) for name in each.dependents]
        verbs = {"takes down": units, "may take down": risked, "changes the failure rate of": loaded}
        verbs |= {"cuts off": cut_off, "fails": gates}
        effects = [
            f"{verb} {_enumerate_names(own)}" for verb, names in verbs.items() if (own := naming.user_names(names))
        ]
        text = "; ".join(effects) or "loss of the unit only"
        after = naming.with_labels(effect.after)
        return f"After {_enumerate_names(after)}: {text}" if after else text[0].upper() + text[1:]

    def _end_effect(self, name: str, effect: FailureEffect | None) -> str:
        if self.effects.lost_without_failure:
            return "The mission can be lost without any unit failing"
        partners = self.naming.with_labels(self.context.written_names(self.effects.partners[name]))
        with_more = partners and f"the mission can be lost with one more failure: {_enumerate_names(partners, ' or ')}"
        if name in self.effects.single_points:
            text = "The mission can be lost by this failure alone" if effect and not effect.lost else "Mission lost"
            phases = self.effects.phases.get(name, ())
            text += f", only in {_enumerate_names(phases)}" if 0 < len(phases) < len(self.phases) else ""
            return f"{text}; otherwise {with_more}" if with_more else text
        if with_more:
            return f"None by itself; {with_more}"
        if name not in self.effects.influential:
            needing = [each for each, nodes in self.required.items() if name in nodes]
            return f"None on the mission; bears on the requirement {_enumerate_names(needing)}" if needing else "None"
        return "None by itself" + ", and in no cut set of two" * self.effects.knows_pairs

    def _detection(self, event: str, showing: Sequence[str]) -> str:
        """Return how a failure is detected, given the reports in which it shows by itself."""
        if not self.tree.monitors:
            return "Assumed at once: the model has no monitors"
        if showing:
            return "; ".join(map(self._report, showing))
        if reached := self.coverage.reached[event]:
            return f"Not by itself; with more failures it can show in {', '.join(map(self.naming.label, reached))}"
        return "Not detected: no report depends on it"

    def _report(self, name: str) -> str:
        report = self.coverage.reports[name]
        if report.is_monitor:
            return f"Monitor {name} is reported as broken, at once"
        watching = [monitor for monitor in self.tree.monitors if name in monitor.watched]
        monitors = dict.fromkeys(monitor.name for monitor in watching)
        span = format_duration(1 / sum(report.rates.values()), shown_unit_of(self.tree) and "h", 3)
        delay = f"after exactly {span}" if any(each.fixed for each in watching) else f"after {span} on average"
        when = "at once" if report.is_immediate else delay
        covered = 1 - math.prod(1 - monitor.coverage for monitor in watching)
        share = f", in {100 * covered:.6g} % of cases" * (covered < 1)
        return f"Monitor {' or '.join(monitors)} reports {self.naming.label(name)}, {when}{share}"

    def _recovery(self, event: BasicEvent, effect: FailureEffect | None) -> str:
        steps = [str(action) for action in self.naming.with_labels(effect.actions)] if effect else []
        if event.has_timed_repair:
            steps.append("repair" if event.repair else "repair, once observed")
        if event.inspection:
            period = format_time(event.inspection, shown_unit_of(self.tree)).removeprefix("time ")
            steps.append(f"repair at the next inspection, every {period}")
        text = "; ".join(steps) or ("unknown" if effect is None else "none" if effect.lost else "no switching")
        return text[0].upper() + text[1:]


def _enumerate_names(names: Sequence[str], last: str = ", ") -> str:
    names = list(dict.fromkeys(names))
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} others"]
    return last.join(filter(None, [", ".join(names[:-1]), names[-1]]))
