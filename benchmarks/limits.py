"""Time and peak memory of every command on trees that are huge in one direction, each run under caps.

python -m benchmarks.limits [--case NAME]... [--job NAME]... [--time-limit 10]
python -m benchmarks.limits --refusals
"""

from __future__ import annotations

import argparse
import gc
import json
import resource
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import fdir
from benchmarks.isolation import Row, run_isolated, warm_up
from nddft import capacity
from nddft.errors import LimitError, ModelError
from nddft.formats.galileo import write_galileo
from nddft.formats.storm_json import write_storm_json
from nddft.model import FaultTree
from nddft.structure.summary import summarise

ADDRESS_SPACE = 4 << 30


def _names(stem: str, numbers: Iterable[int]) -> str:
    return " ".join(f"{stem}{number}" for number in numbers)


def _events(count: int, equal: bool = False) -> list[str]:
    return [f"E{number} lambda={1 if equal else 1 + number / count} dorm=0.5" for number in range(count)]


def chain(depth: int, keywords: tuple[str, ...] = ("or", "and")) -> list[str]:
    """Return the statements of a chain of gates. Their kinds take turns, so that no rewriting rule can flatten it."""
    gates = [f"G{level} {keywords[level % len(keywords)]} G{level + 1} E{level}" for level in range(depth)]
    return [*gates, f"G{depth} lambda=1 dorm=0.5", *_events(depth)]


def wide(width: int, keyword: str = "and") -> list[str]:
    """Return the statements of one gate over this many events."""
    return [f"G0 {keyword} {_names('E', range(width))}", *_events(width)]


def vote(width: int, equal: bool) -> list[str]:
    """Return the statements of a vote that fails with half of its events, whose rates are equal or all different."""
    return [f"G0 {width // 2}of{width} {_names('E', range(width))}", *_events(width, equal)]


def many(count: int) -> list[str]:
    """Return the statements of an OR of ANDs of four events, with about `count` events in all."""
    groups = range(1, count // 4 + 1)
    gates = [f"G{group} and {_names('E', range(4 * group - 4, 4 * group))}" for group in groups]
    return [f"G0 or {_names('G', groups)}", *gates, *_events(4 * len(groups))]


def pool(users: int) -> list[str]:
    """Return the statements of an OR of spare gates that share a third as many spares."""
    spares, gates = _names("E", range(users, users + users // 3)), range(1, users + 1)
    return [
        f"G0 or {_names('G', gates)}",
        *(f"G{gate} wsp E{gate - 1} {spares}" for gate in gates),
        *_events(users + users // 3, equal=True),
    ]


CASES: dict[str, tuple[Callable[[int], list[str]], int]] = {
    "chain": (chain, 10_000),
    "wide": (wide, 10_000),
    "equal vote": (partial(vote, equal=True), 100),
    "unequal vote": (partial(vote, equal=False), 100),
    "events": (many, 100_000),
    "pool": (pool, 30),
}


JOBS: dict[str, Callable[[FaultTree, float], Any]] = {
    "check": lambda model, _: summarise(model),
    "convert": lambda model, _: (write_galileo(model), write_storm_json(model)),
    "analyze": lambda model, seconds: fdir.analyze(model, times=[0.1], time_limit=seconds),
    "simulate": lambda model, seconds: fdir.simulate(model, runs=100, time_limit=seconds),
    "synthesize": lambda model, seconds: fdir.synthesize(model, time_limit=seconds),
    "cutsets": lambda model, seconds: fdir.cutsets(model, mission_time=0.1, time_limit=seconds),
    "report": lambda model, seconds: fdir.report(model, mission_time=0.1, time_limit=seconds),
}


def galileo(statements: list[str]) -> str:
    """Return the Galileo text of these statements, with G0 as the top."""
    return "".join(f"{statement};\n" for statement in ["toplevel G0", *statements])


def run_capped(work: Callable[[], Any], seconds: float) -> Row:
    """Run the work under the caps. Its row has CPU time as `seconds`, and its status or refusal as `message`.

    Time limits count CPU time here, so that the figures do not depend on what else the machine does.
    """

    def capped() -> Row:
        resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
        time.monotonic, started = time.process_time, time.process_time()
        try:
            row = {"message": getattr(work(), "status", "done")}
        except (LimitError, ModelError) as error:
            row = {"outcome": "refused", "message": f"{type(error).__name__}: {str(error).rpartition(': ')[2][:70]}"}
        return row | {"seconds": time.process_time() - started}

    return run_isolated(capped, seconds, ADDRESS_SPACE)


def measure(work: Callable[[], Any]) -> str:
    """Run the work under the caps, and return its time, peak memory and outcome as text."""
    row = run_capped(work, 900)
    return f"{row['seconds']:.2f} s, {row.get('peak_bytes', 0) >> 20} MB, {row.get('message', row['outcome'])}"


def oversized_files() -> Iterator[tuple[str, str]]:
    """Yield the names and texts of files that are each just past a limit."""
    yield "large.dft", " " * (capacity.LARGEST_FILE + 1)
    count, width, depth = capacity.MOST_ELEMENTS + 1, capacity.WIDEST + 1, capacity.DEEPEST + 1
    chained = {f"G{level}": [f"G{level + 1}", "E0"] for level in range(depth)} | {f"G{depth}": []}
    for name, gates, events in (
        ("many", {}, count),
        ("wide", {"G0": _names("E", range(width)).split()}, width),
        ("deep", chained, 1),
    ):
        nodes = {f"E{number}": list[str]() for number in range(events)} | gates
        yield (
            f"{name}.dft",
            galileo([f"{key} or {' '.join(below)}" if below else f"{key} prob=1" for key, below in nodes.items()]),
        )
        yield (
            f"{name}.json",
            json.dumps({"toplevel": "G0", "nodes": [_json(*node) for node in nodes.items()]}, indent=2),
        )
        yield f"{name}.xml", f"<opsa-mef>{''.join(_xml(*node) for node in nodes.items())}</opsa-mef>"


def _json(name: str, children: list[str]) -> object:
    return {
        "data": {"id": name, "name": name}
        | ({"type": "or", "children": children} if children else {"type": "be", "rate": "1"})
    }


def _xml(name: str, children: list[str]) -> str:
    if not children:
        return f'<define-basic-event name="{name}"><float value="1"/></define-basic-event>\n'
    references = "".join(f'<event name="{child}"/>' for child in children)
    return f'<define-gate name="{name}"><or>{references}</or></define-gate>\n'


def main() -> None:
    """Print the time and memory of each job on each case, or of each refusal."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--case", action="append", choices=CASES)
    parser.add_argument("--job", action="append", choices=["load", *JOBS])
    parser.add_argument("--time-limit", type=float, default=10.0)
    parser.add_argument("--refusals", action="store_true", help="time the refusal of files that are past a limit")
    options = parser.parse_args()
    gc.set_threshold(100_000)  # as the command line does
    if options.refusals:
        with TemporaryDirectory() as folder:
            for name, text in oversized_files():
                Path(folder, name).write_text(text)
                print(f"{name}: {measure(partial(fdir.load, Path(folder, name)))}", flush=True)
        return
    warm_up()
    for case in options.case or CASES:
        build, size = CASES[case]
        model = fdir.parse(text := galileo(build(size)))
        for job in options.job or ["load", *JOBS]:
            work = partial(fdir.parse, text) if job == "load" else partial(JOBS[job], model, options.time_limit)
            print(f"{case}, {job}: {measure(work)}", flush=True)


if __name__ == "__main__":
    main()
