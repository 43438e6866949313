"""Synthesises small monitored trees without timeouts, beside PAYNT and Storm's belief methods on the exported POMDPs.

The families of trees take turns, and each offers its trees in a seeded random order. A tree is taken if its POMDP has
50 to 5,000 states, has moves, hides something, and differs from those taken before.

python -m benchmarks.beliefs CORPUS --peers PYTHON -o FOLDER
"""

from __future__ import annotations

import argparse
import itertools
import json
import math
import random
import resource
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import fdir
from benchmarks import belief_peers
from benchmarks.isolation import Row, run_isolated, warm_up
from benchmarks.results_file import ResultsFile
from nddft.limits import attempt
from nddft.model import FaultTree
from observability.drn import QUERY, write_pomdp
from synthesis.budgets import Effort

COLUMNS = ("file", "tool", "value", "upper_bound", "seconds", "found_after", "states", "message")
PATTERNS = ("virsat/benchmark/*-po-*/*.dft", "virsat/tests/galileoObs*/*.dft", "monitored/*.dft")
STATES = range(50, 5001)
MOST_BYTES, MOST_EVENTS = 4000, 24  # larger trees are not even unfolded
MEMORY = 6 << 30
CLOSE = 1e-3
NOISE = 1e-5  # ten times the peers' precision


def load(corpus: Path, file: str) -> FaultTree:
    """Return a tree of the corpus."""
    return fdir.load(corpus / file, "virsat" if file.startswith("virsat") else None)


def pomdp_path(folder: Path, file: str) -> Path:
    """Return where the POMDP of a tree is kept."""
    return folder / "pomdps" / f"{Path(file).parent.name}_{Path(file).stem}.drn"


def export_trees(corpus: Path, results: ResultsFile, count: int) -> list[str]:
    """Choose the trees and write their POMDPs, unless the results have them already."""
    taken = [row["file"] for row in results.rows if row["tool"] == "export"]
    if len(taken) >= count:
        return taken[:count]
    families, taken, models = defaultdict(list), [], set()
    for path in sorted(path for each in PATTERNS for path in corpus.glob(each) if path.stat().st_size <= MOST_BYTES):
        families[path.parent.name.split("-")[0]].append(path.relative_to(corpus).as_posix())

    def suitable(files: list[str]) -> Iterator[str]:
        for file in random.Random(0).sample(files, len(files)):
            if len((tree := load(corpus, file)).events) > MOST_EVENTS or not tree.monitors:
                continue
            found = attempt(partial(write_pomdp, tree, Effort(max_states=2 * STATES.stop), file))
            if not found or found.states not in STATES or found.observations == found.states:
                continue
            if b"action move" in (model := found.content.partition(b"@model")[2]) and model not in models:
                models.add(model)
                (path := pomdp_path(results.path.parent, file)).parent.mkdir(exist_ok=True)
                path.write_bytes(found.content)
                if not results.has(file, "export"):
                    results.add({"file": file, "tool": "export", "states": found.states})
                yield file

    turns = itertools.chain.from_iterable(itertools.zip_longest(*map(suitable, families.values())))
    return list(itertools.islice(filter(None, turns), count))


def run_peer(python: str, method: str, model: Path, known: float, seconds: int) -> Row:
    """Return the best figure that a method finds within these seconds of CPU time."""

    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))

    def spent() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    words, before = [python, "-P", belief_peers.__file__, method, str(model), QUERY, repr(known)], spent()
    run = subprocess.run(words, capture_output=True, text=True, preexec_fn=cap, check=False)
    figures = [json.loads(line) for line in run.stdout.splitlines() if line.startswith('{"value"')]
    best = (min if method == "discretisation" else max)(figures, key=lambda each: each["value"], default={})
    error = run.stderr.strip().rpartition("\n")[2][:100] if run.returncode else ""
    return {
        "value": best.get("value"),
        "found_after": best.get("seconds"),
        "seconds": spent() - before,
        "met": any(each["met"] for each in figures),
        "message": " ".join(filter(None, [best.get("setting"), error])),
    }


def run_storm(python: str, model: Path, seconds: int) -> Row:
    """Return Storm's best controller and bound. Its two methods share the seconds, and end when they meet."""
    first = run_peer(python, "unfolding", model, math.inf, brief := max(seconds // 30, 1))
    if first["met"]:  # all beliefs are unfolded
        return first | {"upper_bound": first["value"]}
    bound = run_peer(python, "discretisation", model, first["value"] or 0.0, seconds // 2)
    runs = [first, bound]
    if not bound["met"]:
        runs.append(run_peer(python, "unfolding", model, bound["value"] or math.inf, seconds // 2 - brief))
    best = max(runs[::2], key=lambda each: each["value"] or 0.0)
    return best | {
        "upper_bound": best["value"] if best["met"] and best["value"] > (bound["value"] or 0.0) else bound["value"],
        "seconds": sum(each["seconds"] for each in runs),
        "message": f"{best['message']}; {bound['message']}",
    }


def synthesise(tree: FaultTree, seconds: float) -> Row:
    """Return our value and bound, within a time limit. That counts CPU time here, as the peers' does."""
    started = time.process_time()
    with patch("nddft.limits.time", SimpleNamespace(monotonic=time.process_time)):
        result = fdir.synthesize(tree, min_timeout=math.inf, time_limit=seconds)
    return {
        "value": result.value,
        "upper_bound": result.upper_bound,
        "seconds": time.process_time() - started,
        "states": result.automaton.states,
        "message": " ".join([result.status, *result.warnings[len(tree.warnings) :]]),
    }


def summary(peers: list[dict[str, str]], ours: list[dict[str, str]]) -> Iterator[str]:
    """Yield the counts for the three targets, and the trees that miss one."""
    rows = {(row["file"], row["tool"]): row for row in peers + ours}
    files = [row["file"] for row in ours if (row["file"], "paynt") in rows]
    misses: dict[str, list[str]] = defaultdict(list)
    for file in files:
        value, storm, paynt = (float(rows[file, tool]["value"] or 0) for tool in ("fdir", "storm", "paynt"))
        bound, storms_bound = (float(rows[file, tool]["upper_bound"] or "inf") for tool in ("fdir", "storm"))
        best = max(storm, paynt)
        for claim, holds in {
            f"our automaton is within {CLOSE:.1%} of their best, or above it": value >= best * (1 - CLOSE),
            "our bound is as tight as Storm's": bound <= storms_bound * (1 + NOISE) and bound < math.inf,
            "none of their controllers exceeds our bound": best <= bound * (1 + NOISE),
        }.items():
            figures = f"  {file}: ours {value:.7g} to {bound:.7g}, theirs {best:.7g} to {storms_bound:.7g}"
            misses[claim] += [] if holds else [figures]
    for claim, missed in misses.items():
        yield from (f"On {len(files) - len(missed)} of {len(files)} trees {claim}", *missed)
    for tool in ("fdir", "storm", "paynt"):
        seconds = [float(rows[file, tool]["seconds"]) for file in files]
        yield f"{tool}: {sum(seconds):.0f} s in all, {max(seconds, default=0):.1f} s at most"


def main() -> None:
    """Run what the results in the folder lack, and print the summary."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=Path("build/benchmarks"))
    parser.add_argument("--peers", default=sys.executable, metavar="PYTHON", help="one that has PAYNT and stormpy")
    parser.add_argument("--trees", type=int, default=40)
    parser.add_argument("--seconds", type=int, default=60, help="of CPU time for each peer; we get a tenth")
    parser.add_argument("--only", choices=["peers", "fdir"], help="run one side")
    options = parser.parse_args()
    peers, ours = (ResultsFile(options.output / f"beliefs-{each}.csv", COLUMNS, 2) for each in ("peers", "fdir"))
    files = export_trees(options.corpus, peers, options.trees)
    if options.only != "peers":
        warm_up()
        fdir.synthesize(load(options.corpus, "monitored/silent_wear.dft"))
    for file in files:
        model = pomdp_path(options.output, file)
        if options.only != "fdir" and not peers.has(file, "storm"):
            peers.add(run_storm(options.peers, model, options.seconds) | {"file": file, "tool": "storm"})
        if options.only != "fdir" and not peers.has(file, "paynt"):
            bound = next(row["upper_bound"] for row in peers.rows if (row["file"], row["tool"]) == (file, "storm"))
            found = run_peer(options.peers, "paynt", model, float(bound or "inf"), options.seconds)
            peers.add(found | {"file": file, "tool": "paynt"})
        if options.only != "peers" and not ours.has(file, "fdir"):
            work = partial(synthesise, load(options.corpus, file), options.seconds / 10)
            ours.add(run_isolated(work, options.seconds, MEMORY) | {"file": file, "tool": "fdir"})
    print(*summary(peers.rows, ours.rows), sep="\n")


if __name__ == "__main__":
    main()
