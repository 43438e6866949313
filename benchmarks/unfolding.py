"""Unfolding beside stormpy with reductions off on both sides, and how synthesis scales with the number of states.

python -m benchmarks.unfolding CORPUS -o FOLDER
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

import fdir
from benchmarks import storm
from benchmarks.isolation import Row, run_isolated, warm_up
from benchmarks.results_file import ResultsFile
from nddft.semantics.flattening import flatten
from nddft.statespace.explorer import reduction, unfold
from nddft.statespace.reduction import GO_ON

COLUMNS = (
    "file",
    "tool",
    "outcome",
    "seconds",
    "cpu",
    "states",
    "transitions",
    "bytes",
    "peak_bytes",
    "value",
    "message",
)

# Trees without dependencies, with 100,000 to 2 million states. Both tools build the same chain, except that a
# failed gate here remembers the spare that it was on.
TREES = (
    "storm/rewritten/hecs/hecs_3_1_1_up.dft",
    "storm/rewritten/hecs/hecs_3_2_1_np.dft",
    "storm/rewritten/mcs/cm_1_1_3_dp_x.dft",
    "storm/rewritten/rc/rc_10_1_sc.dft",
    "virsat/benchmark/cm/cm_1_1_3_dp_x.dft",
)
LADDER = (5, 6, 7)  # channels of `pool`; each step has about ten times the states


def pool(channels: int) -> str:
    """Return a tree of channels that each have a warm spare and can claim a common cold one. Four are needed."""
    lines = [
        "toplevel System;",
        f"System {channels - 3}of{channels} {' '.join(f'C{each}' for each in range(channels))};",
    ]
    for each in range(channels):
        lines += [
            f"C{each} wsp P{each} S{each} Pool;",
            f"P{each} lambda={1 + each / 10};",
            f"S{each} lambda=1 dorm=0.5;",
        ]
    return "\n".join([*lines, "Pool lambda=0.5 dorm=0;"])


def build(path: Path) -> Row:
    """Unfold a tree under the fixed order without reductions, and return its numbers of states and transitions."""
    flat = flatten(fdir.load(path, "storm"))
    automaton = unfold(flat, reduction(flat, "classic", GO_ON)).automaton  # as Storm does with all events relevant
    return {"states": automaton.size, "transitions": len(automaton.target)}


def synthesise(channels: int) -> Row:
    """Synthesise for `pool` without reductions, and return the size of its Markov model and the value."""
    result = fdir.synthesize(fdir.parse(pool(channels)), reductions=False, max_states=50_000_000)
    size = result.automaton
    message = f"{result.status}; {size.states_before} states extracted, {size.states} delivered"
    return {"states": result.largest_model_states, "value": result.value, "message": message}


def summary(rows: list[dict[str, str]]) -> Iterator[str]:
    """Yield the speed and memory against stormpy's, and how the time of synthesis grows with the states."""
    solved = {(row["file"], row["tool"]): row for row in rows if row["outcome"] == "solved"}
    pairs = [
        (solved[file, "fdir"], solved[file, "storm"])
        for file in TREES
        if {(file, "fdir"), (file, "storm")} <= {*solved}
    ]
    for ours, theirs in pairs:
        speed, cpu, memory = (_per_state(ours, each) / _per_state(theirs, each) for each in ("seconds", "cpu", "bytes"))
        rates = " against ".join(f"{1 / _per_state(row, 'seconds'):,.0f}" for row in (ours, theirs))
        ratios = f"{1 / speed:.1f} times, {1 / cpu:.1f} by CPU time"
        yield f"{ours['file']}: {rates} states a second, {ratios}; {memory:.2f} of its memory"
    ladder = [solved[key] for channels in LADDER if (key := (f"pool({channels})", "fdir")) in solved]
    for small, large in pairwise(ladder):
        growth, slowdown = (float(large[key]) / float(small[key]) for key in ("states", "seconds"))
        cost = f"{float(large['seconds']):.1f} s and {int(large['peak_bytes']) / 2**30:.2f} GiB"
        yield f"{int(large['states']):,} states in {cost}: {growth:.1f} times the states, {slowdown:.1f} times as long"


def _per_state(row: dict[str, str], column: str) -> float:
    return float(row[column]) / int(row["states"])


def main() -> None:
    """Run the measurements that have no result yet, and print the summary."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path, help="the folder that holds storm/ and virsat/")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/benchmarks"))
    options = parser.parse_args()
    results = ResultsFile(options.output / "unfolding.csv", COLUMNS, 2)
    jobs = {(file, "fdir"): partial(build, options.corpus / file) for file in TREES}
    if storm.is_installed():
        jobs |= {(file, "storm"): partial(storm.build, options.corpus / file) for file in TREES}
    jobs |= {(f"pool({channels})", "fdir"): partial(synthesise, channels) for channels in LADDER}
    warm_up()
    for (file, tool), job in sorted(jobs.items()):
        if not results.has(file, tool):
            results.add({"file": file, "tool": tool, **run_isolated(job, 300, 8 * 2**30)})
    print(*summary(results.rows), sep="\n")


if __name__ == "__main__":
    main()
