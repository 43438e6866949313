"""The page of a tree with a command and a monitor that can be wrong, in a browser."""

import math

import fdir
from tests.fdir.reporting.test_page import click, failed, texts

UPSETS = """toplevel T; T delay=0.5 Out; Out or SEU HW Reboot; SEU lambda=1; HW lambda=0.01;
    Reboot command takes=0.01 success=0.9 clears SEU; M observer Out obsRate=0 falseAlarms=2 lasts=0.1;"""


def test_the_page_shows_service_and_walks_through_a_reboot_and_a_false_alarm(opened, unplotted):
    model = fdir.parse(UPSETS)
    strategy = fdir.synthesize(model, "service", mission_time=1, min_timeout=math.inf).strategy
    tab = opened(fdir.report(model, strategy, 1).html)
    service = fdir.analyze(model, strategy, [1], ["service"]).service[0]
    assert f"{service:.3f}"[:4] in tab.inner_text("#service") and "Reboot" in tab.inner_text("#service")
    assert "Reboot" not in texts(tab, "#importance td:first-child")
    click(tab, "SEU")
    assert texts(tab, "#walk-log .action") == ["start Reboot"]
    click(tab, "Reboot")
    assert not failed(tab)
    tab.click("#walk-next :text('false alarm')")
    assert texts(tab, "#walk-log .action") == ["start Reboot"] * 2
    assert "Reboot ends, and clears SEU" in tab.inner_text("#walk-log")
    for button in tab.locator("#cut-sets .play").all():
        button.dispatch_event("click")
        assert texts(tab, "#walk-top, #walk-message") == ["T has failed", ""]
