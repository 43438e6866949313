"""The time and the size of a whole report: as one command, and for a strategy that was saved before.

python -m benchmarks.report CORPUS/satellite/satellite.dft --time 131400
"""

from __future__ import annotations

import argparse
from pathlib import Path

from benchmarks.isolation import run_command


def main() -> None:
    """Write the report without and with a saved strategy, and print the time and size of each."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("--time", help="the mission time, unless the model has a lifetime")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/benchmarks/report"))
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    when, strategy = ["--mission-time", options.time] if options.time else [], options.output / "strategy.json"
    run_command(["synthesize", options.model, "--objective", "reliability", *when, "-o", strategy])
    for name, flags in (("fixed-order", []), ("strategy", ["--strategy", strategy])):
        page = options.output / f"{name}.html"
        answer, wall, cpu = run_command(["report", options.model, *when, *flags, "-o", page])
        print(
            f"{page}: {wall:.1f} s ({cpu:.1f} CPU seconds), {page.stat().st_size / 1e6:.2f} MB, "
            f"{len(answer['single_points'])} single-point failures, {len(answer['warnings'])} warnings"
        )


if __name__ == "__main__":
    main()
