"""The names that the experiments take, and their defaults. Light to import."""

from restore.errors import RestoreError
from restore.options import METHODS as DENOISE_METHODS
from restore.solvers.descent_rules import DESCENT_METHODS
from restore.solvers.projection_rules import PROJECTION_METHODS

IMAGE_METHODS = (*DENOISE_METHODS, "median", "biharmonic")
USUAL_IMAGE_METHODS = ("auto", "ihcgpb", "ittprp", "hcgn", "cgcg-hs", "amf", "median", "biharmonic")
USUAL_DENSITIES = (0.3, 0.5, 0.7, 0.9)

EQUATION_METHODS = tuple(PROJECTION_METHODS)
EQUATION_PAPERS = ("ihcgpb", "imhzcgp", "ittprp")

MINIMIZE_METHODS = (*DESCENT_METHODS, "scipy-cg", "scipy-lbfgsb")
USUAL_MINIMIZE_METHODS = ("cgcg", "hcgn", "hz", "ls", "hs", "pr", "dy", "fr", "scipy-cg", "scipy-lbfgsb")
PROBLEM_COUNT = 76


def parse_problems(text: str) -> range:
    """A problem's number, as in "35", or a run of them, as in "4-26"."""
    first, dash, last = text.partition("-")
    try:
        numbers = range(int(first), int(last if dash else first) + 1)
    except ValueError:
        numbers = range(0)
    if not numbers or numbers[0] < 1 or numbers[-1] > PROBLEM_COUNT:
        raise RestoreError(f"{text!r} names no problems: give numbers from 1 to {PROBLEM_COUNT}, as in 4-26,35")
    return numbers
