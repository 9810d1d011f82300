"""Predict single samples by least squares, with weights fitted to the picture around each of them.

A term is a second difference u(p + d) − 2u(p) + u(p − d), in one direction d of one channel. A sample is given the
value at which a weighted sum of its terms is zero. The weights are those that make this sum smallest at the known
samples nearby, with the weights of the sample's own channel adding up to 1. They are proportional to G⁻¹·1, where G
holds the terms' mean products, as in Capon's minimum-variance filter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from restore.compiled import F32, kernel
from restore.image.fill.filters import aligned_zeros, mirror

_DIRECTIONS = [(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0), (2, 2), (2, -2), (1, 2), (2, 1), (1, -2), (2, -1)]
_TERMS = len(_DIRECTIONS)
_REACH = 6  # of the 9×9 samples fitted to, and two more for their terms
_SIDE = 2 * _REACH + 1
_FIRST = 2 * _SIDE + 2  # the first sample fitted to, in a flattened patch
_SPAN = 112  # how far they run from there: whole vectors, at the price of the last corner
_PATCH = 176  # room for a patch whose rows are copied as whole vectors
_BATCH = 1008  # samples whose equations are solved side by side
_GRID = 8  # samples each way that stand for the whole picture
_SHUT_OUT = F32(1e12)  # a mean square that leaves a term no weight

# These were chosen on crops of the training pictures.
_FALLOFF = 4.0  # pixels over which a known sample's say falls by a factor of e
_PRIOR_SHARE = F32(0.15)  # of the whole picture's products, in each sample's own
_WORTH_HELPING = 0.95  # the error with helpers over that without; unrelated ones give 0.99
_RIDGE = F32(0.05)  # squared grey levels

_ROWS, _COLUMNS = np.abs(np.subtract(np.divmod(np.arange(_FIRST, _FIRST + _SPAN), _SIDE), _REACH))
_ROOT_SAY = ((_COLUMNS <= _REACH - 2) * np.exp(-np.hypot(_ROWS, _COLUMNS) / (2 * _FALLOFF))).astype(F32)
_ROOT_SAY[_SPAN // 2] = 0  # the sample itself


class Fit(NamedTuple):
    """The weights of the samples at the flat indices `where` of one channel."""

    where: np.ndarray
    terms: np.ndarray
    """Each term's channel and direction."""
    weights: np.ndarray
    """As (terms, samples)."""
    error: np.ndarray
    """The root mean square error of each sample's weights, at the known samples around it."""

    @property
    def channel(self) -> int:
        return int(self.terms[0, 0])

    @property
    def helped(self) -> bool:
        """Whether other channels have terms."""
        return bool(self.terms[-1, 0] != self.channel)

    def predict(self, planes: np.ndarray, *, store: bool = False) -> np.ndarray:
        """Each sample's value from its neighbours. With `store`, it enters the planes before the next is predicted."""
        values = np.empty(len(self.where), F32)
        steps = np.array([self.terms[:, 0] * planes[0].size, self.terms[:, 1] * planes.shape[2] + self.terms[:, 2]])
        _predict(planes, planes.ravel(), self.where, self.terms, steps, self.weights, store, values)
        return values


class Fitter:
    """Fits one channel of (C, H, W) planes, helped by up to two others. Masked samples hold guesses."""

    def __init__(self, planes: np.ndarray, mask: np.ndarray, channel: int, helpers: Sequence[int] = ()) -> None:
        self._planes, self._mask, self._channel, self._helpers = planes, mask, channel, list(helpers)
        directions = _DIRECTIONS[: _TERMS // (1 + len(helpers))]
        self._terms = np.array([(source, *step) for source in (channel, *helpers) for step in directions])
        self._patch, self._flags = np.zeros(_PATCH, F32), np.zeros(_PATCH, np.uint8)
        self._table = aligned_zeros(_TERMS + 1, _SPAN)
        height, width = planes.shape[1:]
        rows, columns = (np.arange(1, 2 * _GRID, 2) * length // (2 * _GRID) for length in (height, width))
        self._on_grid = products = self._products((rows[:, None] * width + columns).ravel())
        self._prior = (products / (np.trace(products) / _TERMS + 1)).mean(-1)

    def is_helped(self) -> bool:
        """Whether the helpers lower the error by more than further directions of the channel itself would."""
        missing = np.tile(np.arange(2 * _GRID**2) < _GRID**2, (len(self._helpers), 1))
        alone, helped = np.log(self._solve(np.tile(self._on_grid, 2), missing)[-1]).reshape(2, -1).mean(1)
        return bool(np.exp(helped - alone) < _WORTH_HELPING)

    def fit(self, where: np.ndarray) -> Fit:
        batches = [where[start : start + _BATCH] for start in range(0, len(where), _BATCH)]
        solved = np.hstack([self._solve(self._products(batch), self.missing(batch)) for batch in batches])
        return Fit(where, self._terms, solved[:-1], solved[-1])

    def fit_roughly(self, where: np.ndarray) -> Fit:
        """The whole picture's weights, which cost next to nothing."""
        bits, cases = 1 << np.arange(len(self._helpers))[:, None], np.arange(1 << len(self._helpers))
        solved = self._solve(np.repeat(100 * self._prior[..., None], len(cases), 2), cases & bits > 0)
        solved = solved.take((bits * self.missing(where)).sum(0), 1)
        return Fit(where, self._terms, solved[:-1], solved[-1])

    def missing(self, where: np.ndarray) -> np.ndarray:
        """Whether each helper is masked at each sample."""
        return self._mask.take(np.array(self._helpers, int)[:, None] * self._mask[0].size + where)

    def _products(self, where: np.ndarray) -> np.ndarray:
        products = np.zeros((_TERMS + 1, _TERMS, len(where)), F32)
        hidden = self._mask[self._channel].view(np.uint8)
        _find_products(
            self._planes, hidden, where, self._terms, _ROOT_SAY, self._patch, self._flags, self._table, products
        )
        return products

    def _solve(self, products: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """The weights, and under them the errors. A helper that is `missing` at a sample gets no weight there."""
        own = _TERMS // (1 + len(self._helpers))
        size = np.trace(products) / _TERMS + 1
        diagonal = products.reshape(-1, len(size))[:: _TERMS + 1]
        diagonal += _RIDGE + F32(1e-5) * size  # the second keeps the pivots above rounding
        diagonal[own:] += (_SHUT_OUT * size * missing).repeat(own, 0)
        products[-1, :own], products[-1, own:] = 1, 0
        _eliminate(products, self._prior, _PRIOR_SHARE * size)
        total = products[-1, :own].sum(0)
        return np.vstack([products[-1] / total, 0.5 / np.sqrt(total)])


@kernel
def _cut_patch(plane: np.ndarray, y: int, x: int, patch: np.ndarray) -> None:
    height, width = plane.shape
    if min(y, x, height - 1 - y, width - 2 - x) >= _REACH:
        for i in range(_SIDE):
            for j in range(_SIDE + 1):
                patch[np.uint64(i * _SIDE + j)] = plane[np.uint64(y + i - _REACH), np.uint64(x + j - _REACH)]
    else:
        for k in range(_SIDE * _SIDE):
            patch[k] = plane[mirror(y + k // _SIDE - _REACH, height), mirror(x + k % _SIDE - _REACH, width)]


@kernel
def _find_products(
    planes: np.ndarray,
    hidden: np.ndarray,
    where: np.ndarray,
    terms: np.ndarray,
    root_say: np.ndarray,
    patch: np.ndarray,
    flags: np.ndarray,
    table: np.ndarray,
    products: np.ndarray,
) -> None:
    """The lower triangle of each sample's G."""
    width = planes.shape[2]
    for n in range(len(where)):
        y = where[n] // width
        x = where[n] - y * width
        _cut_patch(hidden, y, x, flags)
        total = F32(1e-6)
        for k in range(_SPAN):
            table[_TERMS, k] = say = root_say[k] * F32(flags[_FIRST + k] == 0)
            total += say * say
        for t in range(_TERMS):
            if t == 0 or terms[t, 0] != terms[t - 1, 0]:
                _cut_patch(planes[terms[t, 0]], y, x, patch)
            step = terms[t, 1] * _SIDE + terms[t, 2]
            for k in range(_SPAN):
                pair = patch[np.uint64(_FIRST + k - step)] + patch[np.uint64(_FIRST + k + step)]
                table[t, k] = table[_TERMS, k] * (pair - F32(2) * patch[_FIRST + k])
        scale = F32(1) / total
        for a in range(0, _TERMS, 2):
            for b in range(0, a + 1, 4):  # eight sums at once share their loads
                p0 = p1 = p2 = p3 = q0 = q1 = q2 = q3 = F32(0)
                for k in range(_SPAN):
                    p, q = table[a, k], table[a + 1, k]
                    r0, r1, r2, r3 = table[b, k], table[b + 1, k], table[b + 2, k], table[b + 3, k]
                    p0, p1, p2, p3 = p0 + p * r0, p1 + p * r1, p2 + p * r2, p3 + p * r3
                    q0, q1, q2, q3 = q0 + q * r0, q1 + q * r1, q2 + q * r2, q3 + q * r3
                for j, (p, q) in enumerate(((p0, q0), (p1, q1), (p2, q2), (p3, q3))):
                    products[a, b + j, n], products[a + 1, b + j, n] = scale * p, scale * q


@kernel
def _eliminate(system: np.ndarray, prior: np.ndarray, shares: np.ndarray) -> None:
    """Add the prior to each lower triangle, and solve for the right-hand side below it, in place, by LDLᵀ."""
    for j in range(_TERMS):
        pivot = system[j, j]
        for i in range(j, _TERMS + 1):
            entry, extra = system[i, j], prior[i, j]
            for n in range(len(entry)):
                entry[n] += extra * shares[n]
            for k in range(j):
                left, factor = system[i, k], system[k, j]
                for n in range(len(entry)):
                    entry[n] -= left[n] * factor[n]
            if j < i < _TERMS:  # Lᵀ takes the upper triangle
                factor = system[j, i]
                for n in range(len(entry)):
                    factor[n] = entry[n] / pivot[n]
    for j in range(_TERMS - 1, -1, -1):
        entry, pivot = system[_TERMS, j], system[j, j]
        for n in range(len(entry)):
            entry[n] /= pivot[n]
        for k in range(j + 1, _TERMS):
            left, factor = system[_TERMS, k], system[j, k]
            for n in range(len(entry)):
                entry[n] -= left[n] * factor[n]


@kernel
def _predict(
    planes: np.ndarray,
    flat: np.ndarray,
    where: np.ndarray,
    terms: np.ndarray,
    steps: np.ndarray,
    weights: np.ndarray,
    store: bool,
    values: np.ndarray,
) -> None:
    """`flat` is a view of the planes. `steps` holds where each term's channel starts in it, and its direction."""
    _, height, width = planes.shape
    for n in range(len(where)):
        y = where[n] // width
        x = where[n] - y * width
        value = flat[steps[0, 0] + where[n]]
        if min(y, x, height - 1 - y, width - 1 - x) >= 2:
            for t in range(_TERMS):
                centre = steps[0, t] + where[n]
                pair = flat[np.uint64(centre + steps[1, t])] + flat[np.uint64(centre - steps[1, t])]
                value += weights[t, n] * (F32(0.5) * pair - flat[np.uint64(centre)])
        else:
            for t in range(_TERMS):
                c, i, j = terms[t, 0], terms[t, 1], terms[t, 2]
                pair = planes[c, mirror(y + i, height), mirror(x + j, width)]
                pair += planes[c, mirror(y - i, height), mirror(x - j, width)]
                value += weights[t, n] * (F32(0.5) * pair - planes[c, y, x])
        values[n] = value
        if store:
            planes[terms[0, 0], y, x] = value
