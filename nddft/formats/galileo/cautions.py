"""What a written file holds that the dialect's own tool lacks, or reads in another way than we do."""

from __future__ import annotations

from nddft.expansion import as_written
from nddft.findings import Findings
from nddft.formats import features as feature
from nddft.formats.galileo.dialects import STORM, VIRSAT, dialect_named
from nddft.formats.galileo.virsat import warn_of_other_readings
from nddft.model import FaultTree, Kind

_LACKING = {
    STORM: (
        feature.GATES[Kind.SAND],
        feature.GATES[Kind.DELAY],
        feature.REPAIR,
        feature.CONDITIONAL_REPAIR,
        feature.RATE_DEPENDENCY,
        feature.REPAIR_DEPENDENCY,
        feature.MONITOR,
    ),
    VIRSAT: (feature.GATES[Kind.MUTEX], feature.PDEP, feature.ERLANG),
}


def galileo_cautions(tree: FaultTree, dialect: str | None) -> tuple[str, ...]:
    rules, findings, tree = dialect_named(dialect), Findings(tree.source), as_written(tree)
    tool = "Storm" if rules is STORM else "Virtual Satellite"
    for lacking in _LACKING.get(rules, ()):
        elements = [each for each in tree.elements if lacking in feature.features(each)]
        findings.warn_about(elements, f"{tool} cannot read an element that {lacking}: {{}}.")
    if rules is STORM:
        findings.warn_about([each for each in tree.gates if not each.inclusive], "Storm will take {} as inclusive.")
    if rules is VIRSAT:
        warn_of_other_readings(tree, findings)
    return findings.warnings()
