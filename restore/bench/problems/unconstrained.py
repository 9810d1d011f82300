"""The 76 minimisation problems of the CGCG paper: the functions and starts of its section 7, the sizes of Table 1."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from restore.bench.problems import objectives
from restore.bench.problems.objectives import Objective, Start, indices, repeating


@dataclass(frozen=True)
class Problem:
    number: int
    name: str
    objective: Objective
    start: Start
    size: int


_Family = tuple[str, Objective, Start, tuple[int, ...]]


def _dixmaan_families() -> Iterator[_Family]:
    sizes = {
        "A": (6000, 90_000),
        "B": (24_000, 48_000),
        "C": (2700, 27_000),
        "D": (12_000, 90_000),
        "E": (2400, 48_000),
        "F": (15_000, 60_000),
        "G": (12_000, 90_000),
        "H": (6000, 150_000),
        "I": (360,),
        "J": (3000, 15_000),
        "K": (12_000, 120_000),
        "L": (2400, 24_000),
    }
    coefficients = [(0.0, 0.125), (0.0625, 0.0625), (0.125, 0.125), (0.26, 0.26)]
    for place, letter in enumerate(sizes):
        beta, gamma = coefficients[place % 4]
        objective = partial(objectives.dixmaan, beta=beta, gamma=gamma, power=place // 4)
        yield f"DIXMAAN{letter}", objective, repeating(2), sizes[letter]


_FAMILIES: list[_Family] = [
    ("COSINE", objectives.cosine, repeating(1), (6000, 100_000, 800_000)),
    *_dixmaan_families(),
    ("DIXON3DQ", objectives.pinned_chain, repeating(-1), (150,)),
    ("DQDRTIC", objectives.dqdrtic, repeating(3), (9000, 90_000, 5000, 150_000)),
    ("EDENSCH", objectives.edensch, repeating(0), (7000, 40_000, 500_000)),
    ("EG2", objectives.eg2, repeating(1), (100,)),
    ("FLETCHCR", objectives.fletchcr, repeating(0), (1000, 50_000, 200_000)),
    ("HIMMELBG", objectives.himmelbg, repeating(1.5), (70_000, 240_000)),
    ("LIARWHD", objectives.liarwhd, repeating(4), (6000, 30_000)),
    ("Penalty", objectives.penalty, lambda n: indices(n).copy(), (4000, 10_000)),
    ("QUARTC", objectives.quartc, repeating(2), (4000, 80_000, 500_000)),
    ("TRIDIA", objectives.tridia, repeating(1), (300, 2000)),
    ("Wood", objectives.wood, repeating(-3, -1), (150_000,)),
    ("BDEXP", objectives.bdexp, repeating(1), (5000, 50_000, 500_000)),
    ("BIGGSB1", objectives.pinned_chain, repeating(0), (300,)),
    ("SINE", objectives.sine, repeating(1), (100_000, 250_000, 500_000)),
    ("FLETCBV3", objectives.fletcbv3, lambda n: indices(n) / (n + 1), (100,)),
    ("NONSCOMP", objectives.nonscomp, repeating(3), (5000, 80_000)),
    ("POWER", objectives.power, repeating(1), (150,)),
    ("Raydan 1", objectives.raydan1, repeating(1), (500, 5000)),
    ("Raydan 2", objectives.raydan2, repeating(1), (2000, 20_000, 500_000)),
    ("Diagonal 1", objectives.diagonal1, lambda n: np.full(n, 1 / n), (800, 2000)),
    ("Diagonal 2", objectives.diagonal2, lambda n: 1 / indices(n), (8000, 50_000)),
    ("Diagonal 3", objectives.diagonal3, repeating(1), (500, 2000)),
    ("Rosenbrock", objectives.rosenbrock, repeating(-1.2, 1), (500, 1000)),
    # The paper prints TRIDIA again here, but its iteration counts are a tenth of TRIDIA's. This is a stand-in.
    ("Broyden tridiagonal", objectives.broyden_tridiagonal, repeating(-1), (500, 8000)),
]

_INSTANCES = [(name, objective, start, size) for name, objective, start, sizes in _FAMILIES for size in sizes]
PROBLEMS = tuple(Problem(number, *instance) for number, instance in enumerate(_INSTANCES, start=1))
