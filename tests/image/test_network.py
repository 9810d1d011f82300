import numpy as np

from restore.image.network import evaluate
from restore.image.network import table as stacked
from training.fit import fit, squared_slope


def naive_outputs(layers, table):
    for weights, biases in layers[:-1]:
        table = np.maximum(table @ weights.T + biases, 0)
    return table @ layers[-1][0][0] + layers[-1][1]


def test_the_perceptron_matches_matrix_products_over_several_batches():
    rng = np.random.default_rng(0)
    block, row = rng.random((33, 9000), np.float32), rng.random(9000) < 0.5
    shapes = [(8, 35), (4, 8), (1, 4)]
    layers = [(rng.standard_normal(shape, np.float32), rng.standard_normal(shape[0], np.float32)) for shape in shapes]
    where = np.flatnonzero(rng.random(9000) < 0.8)
    outputs = evaluate(layers, lambda picked: stacked(block[:, picked], row[picked], 0.25), where)
    expected = naive_outputs(layers, np.column_stack([block.T, row, np.full(9000, 0.25)])[where])
    assert np.allclose(outputs, expected, atol=1e-3)


def test_training_learns_a_known_function():
    table = np.random.default_rng(0).normal(5, 2, (4000, 3)).astype(np.float32)
    targets = abs(table[:, 0] - table[:, 1])
    layers = fit(table, targets, np.ones(len(table)), squared_slope, (16, 8), 2500)
    assert np.std(naive_outputs(layers, table) - targets) < 0.1 * targets.std()


def test_training_goes_on_from_a_network_with_fewer_inputs():
    rng = np.random.default_rng(0)
    table = rng.normal(5, 2, (500, 3)).astype(np.float32)
    start = [(rng.standard_normal(shape), rng.standard_normal(shape[0])) for shape in [(8, 2), (4, 8), (1, 4)]]
    layers = fit(table, table[:, 2], np.ones(500), squared_slope, (8, 4), 2, start)
    assert np.allclose(naive_outputs(layers, table), naive_outputs(start, table[:, :2]), atol=0.01)
