"""Remove impulse noise from images and signals, and recover sparse signals.

The names in ``__all__`` are the public API. The subpackages are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from restore.api import add_noise, denoise, detect
    from restore.errors import RestoreError
    from restore.sensing.kspace import recover_kspace
    from restore.sensing.recover import recover_signal
    from restore.series.gaps import fill_gaps
    from restore.solvers.descent import minimize
    from restore.solvers.projection import solve_monotone

__all__ = [
    "RestoreError",
    "add_noise",
    "denoise",
    "detect",
    "fill_gaps",
    "minimize",
    "recover_kspace",
    "recover_signal",
    "solve_monotone",
]

# Imported on first use, so that `restore --help` does not wait for numba and SciPy.
_HOMES = {
    "RestoreError": "errors",
    "add_noise": "api",
    "denoise": "api",
    "detect": "api",
    "fill_gaps": "series.gaps",
    "minimize": "solvers.descent",
    "recover_kspace": "sensing.kspace",
    "recover_signal": "sensing.recover",
    "solve_monotone": "solvers.projection",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return globals().setdefault(name, import_module("restore.version").version())
    if name not in _HOMES:
        raise AttributeError(f"module 'restore' has no attribute {name!r}")
    return getattr(import_module(f"restore.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
