"""Direction rules against the papers' formulas written out in vectors, and against the bounds that they prove."""

import numpy as np
import pytest
from numpy.linalg import norm

from restore.solvers.descent_rules import DESCENT_METHODS, HCGN_WOLFE
from restore.solvers.projection_rules import PROJECTION_METHODS
from restore.solvers.vectors import NUMPY, Products

RULES = {name: method.rule for name, method in (DESCENT_METHODS | PROJECTION_METHODS).items()}
STEP, DECREASE, SIZE = 0.7, 0.3, 4


def direction(name, g, g_last, d):
    products = Products(g @ g, g_last @ g_last, d @ d, *NUMPY.products(g, g_last, d), STEP, DECREASE, SIZE)
    return NUMPY.direction(RULES[name](products), g, g_last, d)[0]


def situations(count=2000):
    """A gradient, the last one and the last direction, at unrelated scales."""
    rng = np.random.default_rng(0)
    return rng.standard_normal((count, 3, SIZE)) * 10 ** rng.uniform(-1.5, 1.5, (count, 3, 1))


def hs(g, y, d):
    return g @ y / (d @ y)


def hz(g, y, d):
    return (y - 2 * d * (y @ y) / (d @ y)) @ g / (d @ y)


def printed_hcgn(g, h, y, d):
    s = STEP * d
    scale = np.clip(1 / max(s @ y / (s @ s), y @ y / (s @ y)), 8 * 0.5 / (7 * 1.5) + 0.01, 1)
    return -scale * g + (scale * hz(g, y, d) + (1 - scale) * (g @ g) / (d @ y)) * d


def printed_cgcg(first, g, y, d):
    cosine = abs(g @ d) / (norm(g) * norm(d))
    chi = abs(0.1 * cosine - 0.2) / 20
    second = max(chi * (g @ g) / (g @ d), ((y @ g) * (d @ y) - (y @ y) * (g @ d)) / (2 * (d @ d) * (y @ y)))
    third = max(chi * (g @ d >= 0), 2 * (y @ y) * (g @ d) * norm(STEP * d) / (SIZE * (DECREASE + 0.1) * (d @ y) ** 2))
    return -g + first * d + (1 - cosine) * second * d - cosine * third * d


def printed_ihcgpb(g, h, y, d):
    if not -0.9 * (h @ h) <= g @ d <= 0.4 * (h @ h):
        return -g + 0.1 * (g @ d) / (d @ d) * d
    cosine = abs(g @ d) / (norm(g) * norm(d))
    below = max(h @ h + d @ y, 2 * (h @ h), 4 * norm(g) * norm(d))
    return -g + 2 * (g @ g - cosine * (g @ h) ** 2 / (h @ h)) / below * d


def printed_imhzcgp(g, h, y, d):
    below = max(0.51 * (y @ y) * norm(d) * (norm(d) + 1), (d @ y) ** 2)
    return -g + ((y @ g) * (d @ y) - 2 * (y @ y) * (g @ d)) / below * d


# h is the last gradient.
PRINTED = {
    "hcgn": printed_hcgn,
    "cgcg": lambda g, h, y, d: printed_cgcg(max(0, hz(g, y, d)), g, y, d),
    "cgcg-hs": lambda g, h, y, d: printed_cgcg(hs(g, y, d), g, y, d),
    "cgcg-hz": lambda g, h, y, d: printed_cgcg(max(hz(g, y, d), -1 / (norm(d) * min(0.01, norm(h)))), g, y, d),
    "fr": lambda g, h, y, d: -g + (g @ g) / (h @ h) * d,
    "pr": lambda g, h, y, d: -g + (g @ y) / (h @ h) * d,
    "hs": lambda g, h, y, d: -g + hs(g, y, d) * d,
    "dy": lambda g, h, y, d: -g + (g @ g) / (d @ y) * d,
    "ls": lambda g, h, y, d: -g - (g @ y) / (d @ h) * d,
    "hz": lambda g, h, y, d: -g + hz(g, y, d) * d,
    "bb1": lambda g, h, y, d: -g * norm(STEP * d) ** 2 / (STEP * d @ y),
    "bb2": lambda g, h, y, d: -g * (STEP * d @ y) / (y @ y),
    "ihcgpb": printed_ihcgpb,
    "ittprp": lambda g, h, y, d: -g + ((g @ y) * d - (g @ d) * y) / max(0.01 * norm(d) * norm(y), h @ h),
    "imhzcgp": printed_imhzcgp,
}


@pytest.mark.parametrize("name", PRINTED)
def test_a_rule_is_its_printed_formula(name):
    for g, g_last, d in situations(400):
        if d @ (g - g_last) > 0:
            expected = PRINTED[name](g, g_last, g - g_last, d)
            assert norm(direction(name, g, g_last, d) - expected) <= 1e-7 * norm(expected)


@pytest.mark.parametrize(
    ("name", "descent", "length"),
    [
        ("ihcgpb", 1 - 2 * 0.9 / 2, 1 + 4 / 4),  # Lemmas 1 and 5
        ("ittprp", 1.0, 1 + 2 / 0.01),  # Lemma 2.1
        ("imhzcgp", 1 - 1 / (2 * 0.51), 1 + 3 / 0.51),  # inequalities 2.6 and 2.7
    ],
)
def test_projection_directions_descend_and_are_bounded_whatever_the_line_search(name, descent, length):
    for g, g_last, d in situations():
        new = direction(name, g, g_last, d)
        assert g @ new <= -descent * (g @ g) * (1 - 1e-9)
        assert norm(new) <= length * norm(g)


def test_hager_zhang_descends_by_seven_eighths():
    for g, g_last, d in situations():
        assert g @ direction("hz", g, g_last, d) <= -7 / 8 * (g @ g) * (1 - 1e-9)


def test_hcgn_descends_after_a_strong_wolfe_step():
    """Lemma 3.1."""
    allowed = [(g, h, d) for g, h, d in situations() if abs(g @ d) <= -HCGN_WOLFE.curvature * (h @ d)]
    assert len(allowed) > 300
    for g, g_last, d in allowed:
        assert g @ direction("hcgn", g, g_last, d) < 0


def test_cgcg_descends_sufficiently():
    """Lemma 1, with the constant of its weakest case: 1/2 − 1/(2r)."""
    for g, g_last, d in situations():
        assert g @ direction("cgcg", g, g_last, d) <= -0.25 * (g @ g)


def test_cgcg_survives_an_exact_line_search():
    g, g_last, d = np.array([[0.0, 1, 0, 0], [1, 0, 0, 0], [-1, 0, 0, 0]])
    assert g @ direction("cgcg", g, g_last, d) == -1
