"""The legend of a listing: how to read it, and what the runtime does that no line of it says."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

from nddft.structure.pools import pools
from recovery_automata.automaton import Machine
from recovery_automata.export.wording import either, spell_name, spell_names
from recovery_automata.network import OVERDUE, Network
from recovery_automata.rule import Rule
from recovery_automata.rules.fitting import RuleList
from recovery_automata.runtime.logic import LogicTables, implied_logic

RuleFits = Mapping[Machine, RuleList | str]  # per machine that has gates, its rules or the reason why it has none


def shown_rules(fits: RuleFits) -> tuple[Rule, ...]:
    """Return the rules that stand for machines, and those that machines have beside their state tables."""
    return tuple(rule for machine, fit in fits.items() for rule in (machine if isinstance(fit, str) else fit).rules)


def legend(network: Network, fits: RuleFits, label: Callable[[str], str] = str) -> Iterator[str]:
    """Yield the notes that bear on this strategy, each as a few sentences. Gates are called by their `label`."""
    rules = shown_rules(fits)
    scopes = {fit.scope for fit in fits.values() if isinstance(fit, RuleList)}
    has_exceptions = network.exceptions_only or "tree" in scopes
    yield "Every gate starts on its primary."
    if network.observation == "full":
        yield from _fixed_order(network, label)
    if network.operations:
        yield (
            "Ends: a command cannot be started while it runs. A command or switch-over whose end is not reported "
            f"within its time limit counts as ended. That is {OVERDUE} times its mean time, unless the file sets it."
        )
    if network.phases[1:]:
        yield (
            "Phases: each begins at its time, or when the host announces it, and that is an event like a failure. Only "
            "the top of the current phase counts."
        )
    if rules:
        yield from _rules(network, rules, has_exceptions)
    if any(isinstance(fit, str) for fit in fits.values()):
        yield _state_tables(network)
    if has_exceptions and (rules or (network.exceptions_only and any(machine.has_table for machine in fits))):
        yield _holding(network)
    if any(machine.rearranges for machine in fits):
        yield (
            "Rearranging: working gates go to other working children, by the shortest chain of moves that frees a "
            "spare for the failed gate. A gate for which an exception has just applied takes no part."
        )
    if any(machine.rescues for machine in fits):
        yield (
            "Rescuing: if the named node would fail in spite of all the above, failed gates get a spare one by one "
            "until it works, held back or not. Working gates make way for them as far as they have other working "
            "children, and the shortest chain of moves comes first. If the node cannot be saved, none of this is done."
            + " There is no rescue where a state table has answered."
            * any(each.has_table for each in fits)
        )
    if "all" in scopes:
        yield "Checked: the rules switch as the automaton does, on every sequence of reports."
    if "tree" in scopes:
        yield (
            "Checked: the automaton spells out every move. Where it is shown as the fixed order and exceptions, those "
            "switch as it does on every sequence of the model, for as long as it has to work."
        )
    if network.observation == "partial":
        yield from ["The runtime skips the claim of a spare that is in use."] * bool(fits)
    elif network.has_exceptions:
        yield from _safeguards(network)


def _fixed_order(network: Network, label: Callable[[str], str]) -> Iterator[str]:
    yield (
        "Fixed order: a failed gate goes to the first of its children that works and is free, its primary included. "
        "It never moves a working gate, so it does not switch back after a repair."
        + " It answers every report and every mark by ground in this way."
        * (not network.has_exceptions)
    )
    if network.operations:
        yield (
            "The fixed order leaves a gate alone during its switch-over. Commands start after all moves. One that is "
            'listed under "Exceptions" is left to the fixed order only when a reason for it is new.'
        )
    rank = LogicTables(network).rank
    for pool in pools(network.logic or implied_logic(network)):
        rivals = spell_names(map(label, sorted(pool, key=rank.__getitem__)))
        yield f"Ranking: of these rivals for spares, the fixed order serves the first that is failed: {rivals}."


def _rules(network: Network, rules: tuple[Rule, ...], has_exceptions: bool) -> Iterator[str]:
    note = "Rules: on each event the gates take turns from the top, and each follows its first rule that applies. "
    note += "The fixed order then serves the gates for which none did." if has_exceptions else "If none does, it stays."
    if len({rule.gate for rule in rules}) > 1:
        note += " A rule sees the state as the event and the gates above it have left it."
    if network.observation == "full" and any(not rule.units.isdisjoint(network.gates) for rule in rules):
        note += " A spare gate has failed while the child that it uses has."
    yield note
    if any(move.kind == "take" for rule in rules for move in rule.moves):
        yield "Taking: the gate claims the spare even from another gate, which falls back to its primary."


def _state_tables(network: Network) -> str:
    note = (
        f"State tables: a machine starts in state 0{' and reads root causes only' * (network.observation == 'full')}. "
    )
    if not network.exceptions_only:
        return note + "It ignores what its state does not list."
    return note + (
        'Actions, or "hold back", are the whole answer for all its gates. "Fixed order", and whatever its state does '
        f"not list, leaves them to {'their rules and ' * bool(network.rules)}the fixed order."
    )


def _holding(network: Network) -> str:
    if network.recovery == "corrective":
        again = "The fixed order serves such a gate again at the next event for which it has no exception."
    else:
        again = (
            'The fixed order serves a gate under "Exceptions" only when one of its own children fails or works again. '
            "Until then, one that is held back or has lost its spare waits for an exception, even beside a free spare."
        )
    return f"Holding back: the gate stays where it is, even on a failed child. {again}"


def _safeguards(network: Network) -> Iterator[str]:
    top = spell_name(network.logic.top) if network.logic and network.knows_top else "the top"
    has_states = any(machine.transitions for machine in network.machines)
    if network.may_claim_failed:
        note = "Parking: a gate may claim a spare that is known to be failed. A claim of one that ground has marked"
    else:
        note = "No parking: no gate claims a spare that is known to be failed. Such a claim"
    if network.rules or any(machine.has_table for machine in network.machines):
        yield f"{note}, or that of a spare in use, is refused. The fixed order then serves the gates of that section."
    if network.safety_net:
        yield (
            f"Safety net: if an answer would lose {top} and the fixed order would save it, the fixed order is followed."
            + " A state table that is overruled leaves its gates to the fixed order from then on." * has_states
        )
    elif network.exceptions_only:
        yield f"No safety net: an exception is followed even if it loses {top} and the fixed order would save it."
    ruled_out = "a report that the model rules out (such as the failure of an unused cold spare)"
    inputs = {"model": [ruled_out], "failures": ["a repair"]}.get(network.expects, [])
    inputs += ["a mark by ground", *["several root causes at once"] * network.exceptions_only]
    inputs += ["a phase that is skipped"] * bool(network.phases[2:])
    note = f"Outside the model: on {either(inputs)}, the fixed order alone serves the gates that this concerns."
    if network.rules:
        note += " Rules apply again from the next event."
    if has_states:
        note += " A state table is then off, until a mark or a resync finds all its units working, on their primaries."
    yield note
    if network.ends_at_loss:
        yield f"The end: once {top} has failed, the fixed order alone goes on."
