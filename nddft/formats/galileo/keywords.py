"""The vocabulary of Galileo, in lower case."""

from __future__ import annotations

import re

from nddft.model import Kind, WearFamily

SPARES = ("csp", "wsp", "hsp", "spare")
# Whether ties count as in order. None leaves it to the dialect.
_TIES = {"": None, "-incl": True, "<=": True, "_i": True, "-excl": False, "<": False}
PRIORITY = {kind.value + suffix: (kind, ties) for kind in (Kind.PAND, Kind.POR) for suffix, ties in _TIES.items()}
PLAIN = {kind.value: kind for kind in (Kind.AND, Kind.OR, Kind.SAND, Kind.SEQ, Kind.MUTEX)}
PLAIN |= dict.fromkeys(SPARES, Kind.SPARE)
VOTE = re.compile(r"([0-9]{1,9})of([0-9]{1,9})|vot([0-9]{1,9})")
MONITORS = ("observer", "monitor")
DELAYS = ("delay", "grace", "meangrace")
FOREVER = "forever"  # as the value of grace=
WITH_VALUE = ("rdep", "pdep", *DELAYS)
OF_PHASES = ("phase", "off", "factor")
OPERATIONS = ("command", "switchover")
EFFECTS = ("clears", "reveals", "holds")  # of a command. Each is followed by names
OF_MONITORS = ("coverage", "falsealarms", "lasts")
SERVICE = "service"
KEYWORDS = (*PLAIN, *PRIORITY, *MONITORS, *WITH_VALUE, *OPERATIONS, "fdep", "phase", "off")
WEAR_KEYS: dict[WearFamily, tuple[str, str]] = {"weibull": ("shape", "scale"), "lognormal": ("sigma", "median")}

# Attributes of basic events that are not implemented: what each stands for, and the value that has no effect.
UNSUPPORTED: dict[str, tuple[str, int | None]] = {
    "cov": ("imperfect coverage", 1),
    "res": ("restoration", 0),
    "repl": ("replication", 1),
    "interval": ("DFTCalc's model of maintenance", None),
}
OF_WEAR = ("shape", "scale", "sigma", "median", "rate", "mean", "stddev")
SUPPORTED = ("lambda", "prob", "dorm", "repair", "phases", "repairtime", "inspection", *OF_WEAR)
ATTRIBUTES = (*SUPPORTED, *UNSUPPORTED)


def is_keyword(word: str) -> bool:
    """Return whether a word in lower case is the keyword of a gate, a dependency or a monitor."""
    return word in KEYWORDS or VOTE.fullmatch(word) is not None
