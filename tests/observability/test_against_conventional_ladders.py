"""No conventional ladder with tuned times beats the delivered one, in the model in which an outage gives no rest."""

import pytest

import fdir
from synthesis.budgets import Effort
from synthesis.evaluation.evaluator import Evaluator
from tests.ladders import tuned_ladder
from tests.missions_in_time import mission
from tests.operated_trees import computer_mission
from tests.tiers import slow

TIMES = (1 / 360, 1 / 60, 0.1, 0.5, 4.0, 48.0)  # hours


@pytest.mark.parametrize("seed", [3, *slow(0, 1, 2, *range(4, 12))])
def test_the_delivered_ladder_loses_least_service(seed, tmp_path):
    model = mission(tmp_path, computer_mission(seed))
    evaluator = Evaluator(model, Effort(restless=True))

    def loss_of(network):
        return evaluator.evaluate(network, ["service"], [model.lifetime], simulate=False).service[0].value

    least, ladder = tuned_ladder(model, loss_of, TIMES)
    assert loss_of(fdir.synthesize(model, "service").strategy.network) <= 1.001 * least, ladder
