"""Small trees with closed forms, and one that is too large to solve."""

import math

# After P, the fixed order takes COLD and lets HOT age: MTTF 1/2 + (3/2 + 2)/2 = 2.25. HOT first gives 1/2 + 2 = 2.5.
CHOICE = """toplevel G;
G wsp P COLD HOT;
P lambda=1; COLD lambda=1 dorm=0; HOT lambda=1 dorm=1;
"""

# MTTF 2, and nothing to choose.
STANDBY = "toplevel G; G csp P S; P lambda=1; S lambda=1;"

# Never fails if B comes first, which has probability 3/4.
ENDLESS = "toplevel T; T pand A B; A lambda=1; B lambda=3;"

MONITORED = "toplevel T; T and A B; A lambda=1; B lambda=1;\nM observer A obsRate=0;"

VAST = "\n".join(
    [
        "toplevel T; T 13of24 " + " ".join(f"G{i}" for i in range(24)) + ";",
        *(f"G{i} wsp P{i} S0 S1 S2 S3 S4 S5; P{i} lambda={1 + i / 10};" for i in range(24)),
        *(f"S{i} lambda={1 + i / 8} dorm=0.{9 - i};" for i in range(6)),
    ]
)


def standby_unreliability(time):
    return 1 - (1 + time) * math.exp(-time)


def best_choice_unreliability(time):
    """Of CHOICE with HOT first: a time of rate 2, then two of rate 1."""
    return 1 - 2 * time * math.exp(-time) - math.exp(-2 * time)
