"""The plot of each case's Pareto front: reliability against what is traded for it."""

from __future__ import annotations

import io
import math
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from fdir.missions.quantities import format_time
from fdir.results.study import RESOURCES, Case, Design, Study
from nddft.io.quoting import printable_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "fdir", "text.parse_math": False, "font.size": 9}
_MOST_DOTS = 3000
_MOST_NUMBERED, _FEW = 300, 40  # designs to number; in a case with few, the dominated ones too
_NUMBER_SIZE = 7  # points
_DIRECTIONS = ((-1, 1), (1, -1), (0, 1), (0, -1), (-1, 0), (1, 0), (1, 1), (-1, -1))


def front_svg(study: Study) -> str:
    """Return the plot as SVG, with a panel for each case and each traded resource."""
    import matplotlib
    from matplotlib.figure import Figure

    cases = list(map(_service_as_reliability, study.cases)) if study.objective == "service" else study.cases
    panels = [(case, resource) for case in cases for resource in study.minimize]
    columns = len(study.minimize) if len(study.minimize) > 1 else min(len(panels), 2)
    rows, text = math.ceil(len(panels) / columns), io.StringIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):  # the viewer supplies glyphs
        figure = Figure(figsize=(6.5 * columns, 4.3 * rows), layout="constrained")
        figure.suptitle(printable_text(study.name))
        for place, (case, resource) in enumerate(panels, 1):
            _panel(figure.add_subplot(rows, columns, place), study, case, resource)
        figure.draw_without_rendering()  # the numbers need the final place of each dot
        figure.set_layout_engine("none")
        for axes, (case, resource) in zip(figure.axes, panels, strict=True):
            _number_designs(axes, case, resource)
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()


def _service_as_reliability(case: Case) -> Case:
    """Return a case that has each design's service where the plot reads its reliability, and nothing else of that."""
    designs = [
        replace(each, reliability=each.service, interval=each.service_interval, classic=None, percentiles=None)
        for each in case.designs
    ]
    return replace(case, designs=designs, requirement=None)


def _panel(axes: Axes, study: Study, case: Case, resource: str) -> None:
    used = partial(_resource_use, resource)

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
    bars = " (bars: 5th to 95th percentile)" * bool(study.samples and study.objective != "service")
    dots([each for each in front if each.front == "yes"], f"Front{bars}", marker="o", color="C0", markersize=4, **steps)
    dots(
        [each for each in front if each.front == "maybe"],
        "Perhaps on the front",
        marker="o",
        color="C0",
        fillstyle="none",
    )
    if study.objective != "service":
        dots(front, f"Front designs under the {case.baseline}", "classic", marker="_", color="C1")
    winner = [each for each in solved if each.id == case.winner]
    dots(winner, f"Lightest compliant: design {case.winner}", marker="*", color="C2", markersize=14)
    if case.requirement is not None:
        axes.axhline(case.requirement, color="C3", linestyle="--", linewidth=1, label="Requirement")
    if resource in study.limits:
        axes.axvline(study.limits[resource], color="0.3", linestyle=":", linewidth=1, label="Limit")
    axes.set_xlabel(f"{resource.capitalize()} ({RESOURCES[resource]})")
    figure = "Mean service over" if study.objective == "service" else "Reliability at"
    axes.set_ylabel(f"{figure} {format_time(case.lifetime, case.shown_unit)}")
    axes.set_title(printable_text(", ".join(f"{name} = {label}" for name, label in case.sweep.items())))
    axes.ticklabel_format(useOffset=False)
    axes.margins(0.07)
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right", fontsize=8)


def _resource_use(resource: str, design: Design) -> float:
    return float(getattr(design, f"{resource}_{RESOURCES[resource].lower()}"))


def _number_designs(axes: Axes, case: Case, resource: str) -> None:
    """Write each design's number beside its dot, wherever that covers no other number and no dot of the front.

    The winner comes first, then the front. Designs on one spot share a label.
    """
    from matplotlib.transforms import Bbox

    solved = [each for each in case.designs if each.reliability is not None]
    front = [each for each in solved if each.front != "no"]
    wanted = [each for each in solved if each.id == case.winner] + front[:: len(front) // _MOST_NUMBERED + 1]
    spots: dict[tuple[float, float], dict[int, Design]] = defaultdict(dict)
    for each in wanted + solved * (len(solved) <= _FEW):
        spots[_resource_use(resource, each), round(each.reliability or 0.0, 12)][each.id] = each
    point, legend = axes.figure.dpi / 72, axes.get_legend()

    def box(x: float, y: float, half_width: float, half_height: float) -> Bbox:
        return Bbox([[x - half_width, y - half_height], [x + half_width, y + half_height]])

    taken = [box(x, y, 2 * point, 2 * point) for x, y in map(axes.transData.transform, spots)]
    taken += [legend.get_window_extent()] if legend else []
    for spot, designs in spots.items():
        label = ", ".join(map(str, list(designs)[:3])) + ", …" * (len(designs) > 3)
        (x, y), wins = axes.transData.transform(spot), case.winner in designs
        width, height = 0.33 * _NUMBER_SIZE * len(label) + 1, 0.55 * _NUMBER_SIZE
        places = [
            (gap, across * (width + gap), up * (height + gap))
            for gap in (6 if wins else 3, 12, 22)
            for across, up in _DIRECTIONS
        ]
        for gap, across, up in places:
            room = box(x + across * point, y + up * point, width * point, height * point)
            is_free = all(axes.bbox.contains(*each) for each in room.corners()) and not room.count_overlaps(taken)
            if is_free or (wins and (gap, across, up) == places[-1]):
                colour = "0.45" if all(each.front == "no" for each in designs.values()) else "black"
                line = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2}
                axes.annotate(
                    label,
                    spot,
                    (across, up),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    color=colour,
                    fontsize=_NUMBER_SIZE,
                    fontweight="bold" if wins else "normal",
                    arrowprops=line if gap > 6 else None,
                )
                taken.append(room)
                break
