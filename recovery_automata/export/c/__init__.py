"""A strategy as C99 for flight software, with its test vectors."""

from __future__ import annotations

from dataclasses import asdict

from recovery_automata.export.binding import binding_csv, numbered, read_binding
from recovery_automata.export.c.program import Program
from recovery_automata.export.files import Files
from recovery_automata.export.ticks import Clock, clock_of
from recovery_automata.export.vectors import Suite, vector_suite, vectors_csv
from recovery_automata.strategy import Strategy

_MOST_ROUNDINGS = 8  # that are printed; the header has them all


def export_c(strategy: Strategy, stem: str, *, tick: str | None = None, binding: str | None = None) -> Files:
    clock = clock_of(strategy, tick)
    network = clock.network
    ids = numbered(network) if binding is None else read_binding(binding, network)
    program, suite = Program(strategy.origin, clock, ids, stem), vector_suite(network)
    name, vectors = program.prefix, suite.vectors
    template = {f"{name}_binding.csv": binding_csv(network, ids)} if binding is None else {}
    texts = {
        f"{name}.h": program.header(),
        f"{name}.c": program.source(),
        f"{name}_harness.c": program.harness(vectors),
        f"{name}_vectors.csv": vectors_csv(network, vectors),
    }
    return Files(
        texts | template,
        report=_report(program, clock, suite),
        warnings=clock.warnings + ids.warnings,
        figures=_figures(program, clock, suite),
        templates=template,
    )


def _report(program: Program, clock: Clock, suite: Suite) -> list[str]:
    encodings = [machine.moves.encoding for machine in program.table.machines]
    counts = ", ".join(f"{encodings.count(each)} {each}" for each in sorted(set(encodings)))
    lines = [*program.costs, f"Machines: {counts or 'none'}"]
    if clock.roundings:
        worst = sorted(clock.roundings, key=lambda each: -each.late / each.time)
        lines += [f"A tick is {clock.words}", *(f"  {each}" for each in worst[:_MOST_ROUNDINGS])]
        lines += ["  The header lists the other times, which are rounded no more"] * (len(worst) > _MOST_ROUNDINGS)
    taken = f"all {suite.transitions:,}"
    if suite.missed:
        taken = f"{suite.transitions - len(suite.missed):,} of the {suite.transitions:,}"
    rest = "; no reports were found that lead to the others" if suite.missed else ""
    return [*lines, f"{len(suite.vectors):,} test vectors take {taken} transitions{rest}"]


def _figures(program: Program, clock: Clock, suite: Suite) -> dict[str, object]:
    layout, table = program.layout, program.table
    return {
        "rom_bytes": len(table.image) + program.code_bytes,
        "table_bytes": len(table.image),
        "ram_bytes": layout.state_bytes + layout.outcome_bytes,
        "state_bytes": layout.state_bytes,
        "table_reads": program.work._asdict(),
        "actions": {"one_report": layout.actions_per_report, "any_call": layout.actions_per_call},
        "encodings": [machine.moves.encoding for machine in table.machines],
        "sha256": table.identity.hex(),
        "table_crc": table.crc,
        "tick": None if clock.period is None else float(clock.period),
        "roundings": [asdict(each) for each in clock.roundings],
        "vectors": len(suite.vectors),
        "transitions": suite.transitions,
        "transitions_missed": len(suite.missed),
    }
