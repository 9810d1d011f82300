"""A without some of its rows, or less the mean of each column, while A itself stays where it is."""

import numpy as np

from restore.sparse.operators import Dense, Operator


class Restricted(Operator):
    """PA, for the projection P that zeroes the rows which are not `kept` and, with `centre`, takes out their mean."""

    def __init__(self, whole: Operator, kept: np.ndarray, centre: bool) -> None:
        super().__init__(whole.source)
        self._whole, self._kept, self._centre = whole, kept, centre

    def project(self, measurements: np.ndarray) -> np.ndarray:
        """Apply P along the last axis."""
        if self._centre:
            measurements = measurements - measurements[..., self._kept].mean(axis=-1, keepdims=True)
        return measurements * self._kept

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self.project(self._whole.forward(x))

    def _adjoint(self, residual: np.ndarray) -> np.ndarray:
        return self._whole.adjoint(self.project(residual))


class _RestrictedDense(Restricted, Dense):
    def _gather(self, indices: np.ndarray, out: np.ndarray) -> None:
        super()._gather(indices, out)
        out[:] = self.project(out)


def restrict(whole: Operator, kept: np.ndarray, *, centre: bool) -> Restricted:
    """Centring both A and b is the same as fitting an offset that is not penalised."""
    return (_RestrictedDense if isinstance(whole, Dense) else Restricted)(whole, kept, centre)
