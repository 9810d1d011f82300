import numpy as np

from restore.bench.trials import MAX_EVALUATIONS, stop_at
from restore.solvers.results import Iterate


def test_a_trial_ends_at_the_tolerance_or_when_its_evaluations_are_spent():
    def verdict(norm, evaluations):
        return stop_at(1e-6)(Iterate(np.zeros(1), 0.0, norm, 5, evaluations))

    assert verdict(1e-5, MAX_EVALUATIONS - 1) is None
    assert verdict(1e-5, MAX_EVALUATIONS) == "max_iter"
    assert verdict(1e-6, MAX_EVALUATIONS) == "converged"
