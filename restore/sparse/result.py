"""What sparse recovery returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Recovery:
    """A recovered signal, with the evidence that it solves its problem.

    Attributes:
        x: The signal; for several problems, a column each.
        lam: The λ used; for several problems, an array of one each.
        gap: The relative duality gap before debiasing; the largest, for several problems.
        iterations: Of the inner solvers, in all.
        converged: Whether `gap` is within the tolerance.
        method: The solvers that ran, such as "imhzcgp" or "imhzcgp+fista".
        objective: ½‖Ax − b‖² + λ‖x‖₁ before debiasing, summed over the problems.
        nonzeros: The number of non-zero coefficients, summed over the problems.
        history: (iteration, gap) pairs, of the problem that took longest.
        notices: Sentences on whatever a user should know, such as why x is zero.
        intercept: The fitted offset, if one was asked for; for several problems, an array of one each.
        outliers: With `robust`, True at the measurements that were left out.
        kspace: From `recover_kspace`, the k-space with its missing samples filled in.

    A picture or a decay is no lasso's solution, so its `lam`, `gap`, `objective` and `nonzeros` are None.
    """

    x: np.ndarray
    lam: Any = None
    gap: Any = None
    iterations: int = 0
    converged: bool = True
    method: str = ""
    objective: Any = None
    nonzeros: Any = None
    history: tuple[tuple[int, float], ...] = field(default=(), repr=False)
    notices: tuple[str, ...] = ()
    intercept: Any = None
    outliers: Any = None
    kspace: Any = field(default=None, repr=False)


def side_by_side(parts: Sequence[Recovery]) -> Recovery:
    """The results of several problems as one, with a column of x for each."""
    if len(parts) == 1:
        return parts[0]
    columns_of: dict[str, list[str]] = {}
    for number, part in enumerate(parts, start=1):
        for notice in part.notices:
            columns_of.setdefault(notice, []).append(str(number))
    return Recovery(
        x=np.column_stack([part.x for part in parts]),
        lam=np.array([part.lam for part in parts]),
        gap=float(np.max([part.gap for part in parts])),
        iterations=sum(part.iterations for part in parts),
        converged=all(part.converged for part in parts),
        method=max((part.method for part in parts), key=len),
        objective=sum(part.objective for part in parts),
        nonzeros=sum(part.nonzeros for part in parts),
        history=max(parts, key=lambda part: part.iterations).history,
        notices=tuple(
            notice if len(numbers) == len(parts) else f"signal {', '.join(numbers)} of {len(parts)}: {notice}"
            for notice, numbers in columns_of.items()
        ),
        intercept=None if parts[0].intercept is None else np.array([part.intercept for part in parts]),
        outliers=None if parts[0].outliers is None else np.column_stack([part.outliers for part in parts]),
    )
