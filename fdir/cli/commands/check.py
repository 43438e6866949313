"""`fdir check`."""

from dataclasses import asdict, replace

from fdir.cli import flags
from fdir.cli.invocation import Invocation, with_flags
from fdir.missions.model import Mission, naming_of, shown_unit_of
from fdir.wording.check import choice_lines, escalation_lines, mission_lines, summary_lines, timing_lines
from nddft.structure.summary import summarise

_OF_A_MISSION = ("lifetime", "requirement", "mass_kg", "power_w", "cost_keur")


@with_flags(*flags.READING, flags.CONFIG)
def check(invocation: Invocation, model: flags.ModelArgument) -> None:
    """Validate a tree or a mission, and summarise it.

    Example: fdir check obc.dft
    """
    tree = invocation.load(model)
    naming, summary = naming_of(tree), summarise(tree)
    summary = replace(summary, warnings=tuple(map(naming.reword, summary.warnings)))
    keys = asdict(summary) | {"kinds": dict(summary.kinds)}
    labelled = naming.with_labels(summary)
    lines = [*summary_lines(model, labelled), *timing_lines(labelled, shown_unit_of(tree))]
    lines += escalation_lines(labelled, tree.time_unit)
    if isinstance(tree, Mission):
        keys |= {key: getattr(tree, key) for key in _OF_A_MISSION}
        keys["requirements"] = list(map(asdict, tree.requirements))
        lines += mission_lines(tree)
    invocation.show(invocation.json_result(**keys), [*lines, *choice_lines(summary, naming)])
