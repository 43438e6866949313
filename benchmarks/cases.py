"""Times the commands of the corpus's cases, each in a new process with the engine compiled, and checks their figures.

python -m benchmarks.cases CORPUS
"""

from __future__ import annotations

import argparse
import csv
import math
import shlex
import shutil
import tempfile
from pathlib import Path

from benchmarks.isolation import run_command

CAP = 300  # seconds for a command


def holds(figure: float, row: dict[str, str]) -> bool:
    """Return whether a figure has the relation to a row's value, within the row's relative tolerance."""
    expected, tolerance = float(row["value"]), float(row["tolerance"])
    if row["relation"] == "<=":
        return figure <= expected * (1 + tolerance)
    if row["relation"] == ">=":
        return figure >= expected * (1 - tolerance)
    return math.isclose(figure, expected, rel_tol=tolerance)


def run_case(row: dict[str, str], folder: Path) -> tuple[float, float, float]:
    """Return the figure that a row asks for, and the wall and CPU seconds that its commands take."""
    runs = [run_command(shlex.split(command), folder, CAP) for command in row["command"].split("&&")]
    printed, wall, cpu = zip(*runs, strict=True)
    return float(eval(row["key"], printed[-1])), sum(wall), sum(cpu)


def main() -> None:
    """Run the cases that have a target in seconds, and print each beside its targets."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path, help="the folder that holds cases/")
    parser.add_argument(
        "--needs", nargs="+", default=["rules", "time", "escalation"], help="the capabilities whose cases are run"
    )
    options = parser.parse_args()
    with (options.corpus / "cases" / "expected.csv").open(newline="") as table:
        rows = [row for row in csv.DictReader(table) if row["needs"] in options.needs and row["seconds"]]
    met = 0
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(options.corpus / "cases", Path(scratch, "cases")))
        for row in rows:
            figure, seconds, _ = run_case(row, folder)
            met += holds(figure, row) and seconds <= float(row["seconds"])
            compared = f"{row['key']} {figure:.9g} {row['relation']} {row['value']}"
            print(f"{row['command']}: {seconds:.1f} s of {row['seconds']} s; {compared}")
    print(f"{met} of {len(rows)} hold within their time")


if __name__ == "__main__":
    main()
