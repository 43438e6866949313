"""Commands, switch-over times, false alarms, coverage and service against the naive evaluator, on random models."""

import pytest

from nddft.measures import MEASURES, SERVICES
from synthesis.budgets import Effort
from synthesis.evaluation.evaluator import Evaluator
from tests import naive
from tests.missions_in_time import mission
from tests.operated_trees import operated_tree, random_mission
from tests.random_trees import KINDS
from tests.tiers import slow

TIME = 0.9


def cases(quick, more):
    return pytest.mark.parametrize("seed", [*quick, *slow(*(seed for seed in range(more) if seed not in quick))])


def check_chain(tree, chain, network=None):
    """All measures are those of the naive chain, with and without reductions."""
    expected = [chain.mttf, chain.unreliability(TIME), chain.unavailability(TIME), chain.steady_unavailability]
    expected += [chain.service_loss(TIME), chain.service_loss_while_alive(TIME)]
    for reductions in (True, False):
        evaluator = Evaluator(tree, Effort(reductions))
        found = evaluator.evaluate(network, [*MEASURES, *SERVICES], [TIME], simulate=False)
        figures = [each.value for name in (*MEASURES, *SERVICES) for each in found.estimates(name)]
        assert figures == pytest.approx(expected, rel=1e-7, abs=1e-11)


@cases(range(18), 180)
def test_the_fixed_order_on_trees(seed):
    tree = operated_tree(KINDS[seed % len(KINDS)], seed, seed % 3 == 0)
    check_chain(tree, naive.classic(tree))


@cases([0, 4], 20)
def test_the_fixed_order_on_missions(seed, tmp_path):
    model = mission(tmp_path, random_mission(seed))
    check_chain(model, naive.classic(model))
