"""Runs Storm or PAYNT on an exported POMDP, and prints a line of JSON for each figure that it finds.

It imports nothing of this project, so that the peers can live in an environment of their own. It runs until its figure
meets the one that is known from the other side, or until the caller ends it.

python benchmarks/belief_peers.py unfolding|discretisation|paynt FILE.drn QUERY KNOWN
"""

from __future__ import annotations

import itertools
import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

PRECISION = 1e-6  # of both peers' model checking
MET = 4 * PRECISION  # two figures that are this close may be the same


def report(value: float, known: float, setting: str, is_optimum: bool = False) -> None:
    """Print a figure, and exit if there is no more to find."""
    is_optimum = is_optimum or abs(value - known) <= MET * value
    print(json.dumps({"value": value, "seconds": time.process_time(), "setting": setting, "met": is_optimum}))
    sys.stdout.flush()
    if is_optimum:
        sys.exit()


def _storm_problem(path: str, query: str) -> dict[str, Any]:
    import stormpy

    options = stormpy.io.DirectEncodingParserOptions()
    options.build_choice_labeling = True
    model = stormpy.build_model_from_drn[float](path, options=options)
    environment = stormpy.environments.sound()
    return {"model": model, "property": stormpy.parse_properties(query)[0], "environment": environment}


def unfolding(path: str, query: str, known: float) -> None:
    """Let Storm find controllers by unfolding ever more beliefs."""
    from stormpy import pomdp

    problem = _storm_problem(path, query)
    for size in (1000 * 3**power for power in itertools.count()):
        result = pomdp.verify_with_belief_unfolding(**problem, max_exploration_size=size)
        report(result.value, known, f"{result.statistics.discovered_beliefs} beliefs", result.completed_exploration)


def discretisation(path: str, query: str, known: float) -> None:
    """Let Storm find bounds on ever finer grids of beliefs."""
    from stormpy import pomdp

    problem = _storm_problem(path, query)
    for resolution in itertools.chain([1], (each << power for power in range(40) for each in (2, 3))):
        result = pomdp.verify_with_belief_discretization(**problem, resolution=resolution, use_dynamic=True)
        report(result.value, known, f"resolution {resolution}")


def paynt(path: str, query: str, known: float) -> None:
    """Let PAYNT search controllers with ever more memory, as its --fsc-synthesis does."""
    from paynt.api import get_synthesizer
    from paynt.parser.sketch import Sketch
    from paynt.synthesizer.statistic import Statistic
    from paynt.utils.timer import GlobalTimer

    GlobalTimer.start()
    with tempfile.TemporaryDirectory() as folder:
        (properties := Path(folder, "sketch.props")).write_text(query)
        factory, task = Sketch.load_sketch(path, str(properties), precision=PRECISION)
    search = get_synthesizer(factory, task, fsc_synthesis=True)
    Statistic.new_fsc_found = lambda _, value, *__: report(value, known, f"memory {search.current_memory_size}")
    search.run()


if __name__ == "__main__":
    method = {each.__name__: each for each in (unfolding, discretisation, paynt)}[sys.argv[1]]
    method(sys.argv[2], sys.argv[3], float(sys.argv[4]))
