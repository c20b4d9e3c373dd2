import numpy as np
import pytest

import spgym
from spgym.toolkit.inventory.level_tuning import Usage, gradient, starting_rules
from spgym.toolkit.inventory.order_up_to import OrderUpTo


def test_the_gradient_is_the_slope_of_the_simulated_mean():
    model = spgym.make_problem("conwip-yield", horizon=4).model
    rng = np.random.default_rng(0)
    paths = model.noise.sample(400, rng)
    rule = starting_rules(OrderUpTo(model, *np.zeros((2, 4, 1))), paths)[0]
    directions = [Usage(model, t).directions for t in range(4)]
    rule.level += 30
    slopes, before = gradient(rule, paths, directions, rng), rule.totals(paths).mean()
    for t in range(4):
        rule.level[t] += 1e-4 * directions[t][0]
        assert slopes[t] == pytest.approx((rule.totals(paths).mean() - before) / 1e-4, rel=0.05, abs=2.0)
        rule.level[t] -= 1e-4 * directions[t][0]
