"""A mission's tree as Galileo that an engineer can review: by subsystem, with what each line stands for."""

from __future__ import annotations

from fdir.missions.model import Mission
from fdir.missions.quantities import moment
from nddft.formats.galileo import write_galileo
from nddft.model import Dependency, Monitor


def annotated_galileo(mission: Mission, dialect: str | None = None) -> str:
    top, *statements = write_galileo(mission, dialect).splitlines()
    lines = [
        f"// {_visible(mission.title)}",
        f"// Rates are per hour. The lifetime is {moment(mission.lifetime, mission.shown_unit)}, "
        f"or {mission.lifetime:.10g} h. A gate KofN fails when K of its N inputs have failed.",
        top,
    ]
    subsystems, attached = set(mission.children(mission.top)), False
    for element, statement in zip(mission.elements, statements, strict=True):
        first_attached = not attached and isinstance(element, Dependency | Monitor)
        attached |= first_attached
        remark = mission.remarks.get(element.name)
        lines += [""] * (element.name in subsystems or first_attached)
        lines.append(f"{statement}  // {remark}" if remark else statement)
    return "\n".join(lines) + "\n"


def _visible(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)
