"""Two small missions with commands, whose figures have closed forms: a computer with two sides, and a lone upset."""

from pathlib import Path
from tempfile import TemporaryDirectory

from tests import missions_in_time

UNITS = """
lifetime: 7 y
units:
  HW: {rate: 1350 FIT, dormancy: 0.1}
  SEU: {rate: 1 per 60 d, dormancy: 0}
"""


def mission(text):
    with TemporaryDirectory() as folder:
        return missions_in_time.mission(Path(folder), text)


def computer(grace="2 d", switch="30 min", monitor="", commands="Reboot: {of: Obc, takes: 5 min, clears: SEU}"):
    return mission(f"""{UNITS}blocks:
  Obc: {{need: 1, of: Side, count: 2, standby: warm, grace: {grace}, switch: {{time: {switch}}}}}
  Side: {{series: [HW, SEU]}}
commands: {{{commands}}}
monitors: {{{monitor and f"Dog: {{watches: Obc, {monitor}}}"}}}
""")


def upset(grace, command, monitor=""):
    return mission(f"""{UNITS}blocks: {{Obc: {{series: [SEU], grace: {grace}}}}}
commands: {{Go: {{of: Obc, clears: SEU, {command}}}}}
monitors: {{{monitor and f"Dog: {{watches: Obc, {monitor}}}"}}}
""")
