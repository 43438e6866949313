"""The runtime under partial observation, and with epochs."""

import pytest

from tests.recovery_automata.machines import claim, free
from tests.recovery_automata.strategies import clocked, prober


def test_silence_is_read_only_after_an_action():
    controller = prober().controller()
    assert controller.start() + controller.step(now=0) == []
    assert controller.step({"Link"}, now=1) == [claim("Rx", "Rx_B")]
    assert controller.step({"Link"}, now=1) == [free("Rx", "Rx_B"), claim("Tx", "Tx_B")]  # a repeat is no change
    assert (controller.step(now=1), controller.deadline) == ([], 3)


def test_the_changes_of_a_round_are_one_input():
    assert prober().controller().step({"Link", "Loopback"}, now=0) == [claim("Tx", "Tx_B")]


def test_a_timeout_that_acts_is_followed_by_a_look():
    controller = prober().controller()
    controller.step({"Link"}, now=1)
    controller.step(repaired={"Link"}, now=1)
    assert controller.expire() == [free("Rx", "Rx_B")]
    assert controller.step(now=3) == [claim("Tx", "Tx_B")]


def test_a_timeout_that_is_refused_is_not():
    controller = prober().controller()
    controller.step({"Link", "Loopback"}, now=0)
    controller.step(now=0)
    assert controller.expire() == []
    resting = controller.state
    assert (controller.step(now=2), controller.state) == ([], resting)


def test_the_look_after_an_overdue_timeout_waits_for_the_next_call():
    controller = prober().controller()
    controller.step({"Link"}, now=1)
    controller.step(repaired={"Link"}, now=1)
    assert controller.step(now=3.5) == [free("Rx", "Rx_B")]
    assert controller.step(now=3.5) == [claim("Tx", "Tx_B")]


@pytest.mark.parametrize(("now", "spare"), [(2.5, "B"), (2.6, "C")])
def test_an_epoch_changes_the_answer(now, spare):
    assert clocked().controller().step({"A"}, now=now) == [claim("G", spare)]


def test_an_epoch_is_a_deadline_and_no_report():
    controller = clocked().controller()
    controller.start()
    with pytest.raises(ValueError, match="is an epoch"):
        controller.step({"epoch 1"}, now=1)
    assert (controller.deadline, controller.expire(), controller.deadline) == (2.5, [], None)
