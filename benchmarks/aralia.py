"""Probabilities and cut sets of Aralia's static trees without negation, beside SCRAM.

python -m benchmarks.aralia CORPUS

Times are CPU seconds from the file to the result: ours of the Python calls in a warm process, and SCRAM's of its
process, with the report discarded. For a probability, SCRAM lists cut sets only to order 1, which is its least work.
"""

from __future__ import annotations

import argparse
import csv
import math
import resource
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import fdir
from fdir.api import cutsets
from nddft.errors import LimitError

ORDER = 3
CAP = 20  # seconds for one tree and job


def probability(path: Path) -> float:
    """Return the probability of the top, or NaN unless it is exact."""
    found = fdir.analyze(fdir.load(path), times=[1], measures=["unreliability"], time_limit=CAP)
    return found.unreliability[0] if found.status == "exact" else math.nan


def count_of_cut_sets(path: Path) -> float:
    """Return the number of minimal cut sets up to the order, which are quantified and ranked; NaN unless all are."""
    found = cutsets(fdir.load(path), max_order=ORDER, mission_time=1, time_limit=CAP)
    return len(found.cutsets) if (found.max_order, found.status) == (ORDER, "exact") else math.nan


def timed(job: Callable[[Path], float], path: Path) -> tuple[float, float]:
    """Return the result of one of our jobs, and its CPU time."""
    started = time.process_time()
    try:
        return job(path), time.process_time() - started
    except LimitError:
        return math.nan, time.process_time() - started


def scram_seconds(program: str, path: Path, order: int) -> float:
    """Return the CPU time that SCRAM takes for the probability and the cut sets up to an order."""
    used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [program, "--bdd", "--probability", "true", "--limit-order", str(order), str(path)]
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True, timeout=10 * CAP)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def compare(
    corpus: Path, scram: str | None, show: Callable[[str], None]
) -> Iterator[tuple[str, int, int, float, float]]:
    """Yield for each job its name, how many results are right of how many, our time and SCRAM's. Show each tree's."""
    folder = corpus / "aralia"
    with (folder / "expected.csv").open(newline="") as table:
        rows = [row for row in csv.DictReader(table) if row["probability"]]
    rows = [row for row in rows if not any(tag in (folder / row["file"]).read_text() for tag in ("<not", "<xor"))]
    jobs = (probability, "probability", 1), (count_of_cut_sets, f"cut_sets_to_order_{ORDER}", ORDER)
    for job, column, order in jobs:
        for row in rows[:8]:  # they load the kernels
            job(folder / row["file"])
        right, ours, theirs = 0, 0.0, 0.0
        for row in rows:
            found, seconds = timed(job, folder / row["file"])
            beside = scram_seconds(scram, folder / row["file"], order) if scram else math.nan
            right += math.isclose(found, float(row[column]), rel_tol=1e-5 * (job is probability))
            ours, theirs = ours + seconds, theirs + beside
            show(f"{row['file']:14} {found:<12.6g} of {row[column]:12} {seconds:6.2f} s, SCRAM {beside:.2f} s")
        yield column, right, len(rows), ours, theirs


def main() -> None:
    """Print both tools' times for each tree and in sum, and whether our results are the known ones."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path, help="the folder that holds aralia/")
    parser.add_argument("--no-scram", action="store_true", help="time only fdir-synth")
    options = parser.parse_args()
    scram = None if options.no_scram else shutil.which("scram")
    if not (scram or options.no_scram):
        parser.error("scram is not installed. Install it, or pass --no-scram.")
    for column, right, count, ours, theirs in compare(options.corpus, scram, print):
        print(f"{column}: {right} of {count} right, in {ours:.2f} s; SCRAM {theirs:.2f} s; ratio {ours / theirs:.2f}")


if __name__ == "__main__":
    main()
