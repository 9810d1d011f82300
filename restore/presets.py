"""The papers' image methods: which solver minimises which functional. Light to import."""

from dataclasses import dataclass, replace
from typing import Literal

from restore.errors import choose
from restore.solvers.descent_rules import DESCENT_METHODS, DescentMethod, unaliased
from restore.solvers.projection_rules import PROJECTION_METHODS, ProjectionMethod, three_term_prp

Potential = Literal["huber", "root"]

_DENSE_NOISE = 0.6


@dataclass(frozen=True)
class Preset:
    """The second phase of a two-phase method; the adaptive median filter is the first."""

    name: str
    solver: DescentMethod | ProjectionMethod | None  # None keeps the filter's output
    potential: Potential = "root"
    alpha: float = 100.0  # of the potential, on a 0–255 scale
    dense_alpha: float | None = None  # replaces `alpha` above 60% noise
    tol: float = 1e-4  # on the relative change of the functional
    tests_gradient: bool = False  # also ask for ‖∇F‖ ≤ tol · (1 + F)
    max_iter: int = 200
    gain: float = 1.0  # a projection method solves gain · ∇F = 0
    normalised: bool = False  # and does so in units that make its vectors' norms small

    def alpha_at(self, density: float) -> float:
        return self.dense_alpha if self.dense_alpha and density > _DENSE_NOISE else self.alpha


def _projection_preset(name: str, solver: ProjectionMethod) -> Preset:
    preset = Preset(name, solver, "huber", alpha=20.0, max_iter=500)
    return replace(preset, normalised=True) if solver.rule is three_term_prp else preset


def _presets() -> dict[str, Preset]:
    presets = {name: _projection_preset(name, solver) for name, solver in PROJECTION_METHODS.items()}
    presets |= {name: Preset(name, solver) for name, solver in DESCENT_METHODS.items()}
    presets["amf"] = Preset("amf", None)
    presets["hcgn"] = replace(presets["hcgn"], tests_gradient=True)
    presets["imhzcgp"] = replace(presets["imhzcgp"], gain=1.5)
    # CGCG's Procedure B keeps α = 100; Procedure A lets it depend on the noise.
    presets["cgcg-hs2"] = replace(presets["cgcg-hs"], name="cgcg-hs2")
    for name in ("cgcg-hs", "cgcg-hz"):
        presets[name] = replace(presets[name], alpha=500.0, dense_alpha=350.0)
    foremost = ("ihcgpb", "ittprp", "hcgn", "cgcg", "cgcg-hs", "cgcg-hs2", "cgcg-hz", "amf")
    return {name: presets[name] for name in (*foremost, *presets)}


PRESETS = _presets()


def find_preset(name: str) -> Preset:
    """The preset of that name, in any case or spelling."""
    return PRESETS[choose(unaliased(name), PRESETS, "method")]
