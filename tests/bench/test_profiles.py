from math import inf

from restore.bench.tables import performance_ratios, share_within


def test_ratios_are_to_the_best_method_on_each_problem():
    costs = [(1, "a", 10), (1, "b", 30), (2, "a", 8), (2, "b", 4), (3, "a", None), (3, "b", 7)]
    ratios = performance_ratios(costs)
    assert ratios == {"a": [1, 2, inf], "b": [1, 1, 3]}
    assert [share_within(ratios["a"], factor) for factor in (1, 2, 1e9)] == [1 / 3, 2 / 3, 2 / 3]


def test_a_problem_that_nobody_solves_counts_against_everyone():
    assert performance_ratios([(1, "a", None), (1, "b", None)]) == {"a": [inf], "b": [inf]}


def test_a_cost_of_zero_wins_without_making_the_others_failures():
    assert performance_ratios([(1, "a", 0), (1, "b", 2)]) == {"a": [1], "b": [3]}


def test_a_problem_cut_short_by_an_interrupt_is_left_out():
    assert performance_ratios([(1, "a", 2), (1, "b", 1), (2, "a", 5)]) == {"a": [2], "b": [1]}
