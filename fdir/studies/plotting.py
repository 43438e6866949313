"""The front of each case: reliability against what is traded for it."""

from __future__ import annotations

import io
import math
import warnings
from typing import TYPE_CHECKING, Any

from fdir.missions.quantities import moment
from fdir.studies.results import Case, Design, Study
from fdir.studies.schema import RESOURCES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "fdir", "text.parse_math": False, "font.size": 9}
_MOST_DOTS = 3000


def front_svg(study: Study) -> str:
    """A panel for each case and each traded resource."""
    import matplotlib
    from matplotlib.figure import Figure

    panels = [(case, resource) for case in study.cases for resource in study.minimize]
    columns = len(study.minimize) if len(study.minimize) > 1 else min(len(panels), 2)
    rows, text = math.ceil(len(panels) / columns), io.StringIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):  # of glyphs that the viewer supplies
        figure = Figure(figsize=(6.5 * columns, 4.3 * rows), layout="constrained")
        figure.suptitle(_visible(study.name))
        for place, (case, resource) in enumerate(panels, 1):
            _panel(figure.add_subplot(rows, columns, place), study, case, resource)
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()


def _panel(axes: Axes, study: Study, case: Case, resource: str) -> None:
    def used(design: Design) -> float:
        return float(getattr(design, f"{resource}_{RESOURCES[resource].lower()}"))

    def dots(designs: list[Design], label: str, key: str = "reliability", **style: Any) -> None:
        if shown := designs[:: len(designs) // _MOST_DOTS + 1]:
            heights = [getattr(each, key) for each in shown]
            axes.plot([used(each) for each in shown], heights, label=label, **{"linestyle": "", **style})

    solved = [each for each in case.designs if each.reliability is not None]
    front = sorted((each for each in solved if each.front != "no"), key=lambda each: (used(each), each.reliability))
    dots([each for each in solved if not each.within_limits], "Over a limit", marker="x", color="0.82", markersize=3)
    dots([each for each in solved if each.within_limits and each.front == "no"], "Beaten", marker=".", color="0.6")
    for each in front:
        if (ends := each.percentiles or each.interval) and ends[0] < ends[-1]:
            axes.vlines(used(each), ends[0], ends[-1], color="C0", alpha=0.35)
    steps = {"linestyle": "-", "drawstyle": "steps-post"} if len(study.minimize) == 1 else {}
    bars = " (bars: 5th to 95th percentile)" * bool(study.samples)
    dots([each for each in front if each.front == "yes"], f"Front{bars}", marker="o", color="C0", markersize=4, **steps)
    dots(
        [each for each in front if each.front == "maybe"],
        "Perhaps on the front",
        marker="o",
        color="C0",
        fillstyle="none",
    )
    dots(front, "Front designs under the fixed order", "classic", marker="_", color="C1")
    winner = [each for each in solved if each.id == case.winner]
    dots(winner, f"Lightest compliant: design {case.winner}", marker="*", color="C2", markersize=14)
    if case.requirement is not None:
        axes.axhline(case.requirement, color="C3", linestyle="--", linewidth=1, label="Requirement")
    if resource in study.limits:
        axes.axvline(study.limits[resource], color="0.3", linestyle=":", linewidth=1, label="Limit")
    axes.set_xlabel(f"{resource.capitalize()} ({RESOURCES[resource]})")
    axes.set_ylabel(f"Reliability at {moment(case.lifetime, case.shown_unit)}")
    axes.set_title(_visible(", ".join(f"{name} = {label}" for name, label in case.sweep.items())))
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right", fontsize=8)


def _visible(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)
