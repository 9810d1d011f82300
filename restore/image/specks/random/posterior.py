"""Bayes' rule for one pixel: is its prediction error the picture's own, or an impulse?"""

from typing import NamedTuple

import numpy as np

from restore.compiled import F32, inlined, kernel

_STUDENT_PEAK = F32(2 / (np.pi * np.sqrt(3)))
_CHROMA_PEAK = F32(1 / (2 * np.pi * np.sqrt(3)))  # of a plane Student-t, per unit volume of RGB


class Impulses(NamedTuple):
    """What is known of the noise before looking at a sample's neighbours."""

    density: float
    likelihood: np.ndarray
    """For each sample, the chance per grey level that an impulse takes its value."""
    grain: float = 0.0
    """The deviation of further noise, known to lie on the samples that were not hit."""
    together: float = 0.0
    """The share of the impulses that hit a whole pixel."""
    grey: float = 0.0
    """The share of those that leave it grey."""


def posterior(
    planes: np.ndarray, errors: np.ndarray, scales: np.ndarray, impulses: Impulses, sensitivity: float
) -> tuple[np.ndarray, np.ndarray]:
    """The chance that each sample is right, and that each pixel has a sample that is.

    `scales` holds the squared scale of the errors in luma and, for three planes, in chroma.
    """
    likelihood = impulses.likelihood
    trust, odds = np.empty_like(planes), sensitivity**4  # with Student's tails, twice as sensitive halves the threshold
    if len(planes) == 1:
        odds *= impulses.density / (1 - impulses.density)
        _judge_grey(errors.ravel(), scales.ravel(), likelihood.ravel(), odds, trust.ravel())
        return trust, trust[0].copy()
    chances = np.empty((4, *planes.shape[1:]), F32)
    priors = pattern_priors(impulses, odds)
    whole = likelihood[1] * (priors[3] * likelihood[0] * likelihood[2] + priors[4] * (np.ptp(planes, axis=0) == 0))
    _judge_colour(_rows(errors), _rows(scales), _rows(likelihood), _rows(chances), whole.ravel(), priors)
    return chances[:3], chances[3]


def _rows(planes: np.ndarray) -> np.ndarray:
    return planes.reshape(len(planes), -1)


def pattern_priors(impulses: Impulses, odds: float) -> np.ndarray:
    """The chance that a given 0, 1, 2 or 3 channels of a pixel are hit, and then that all are hit by one value."""
    whole = impulses.density * impulses.together
    apart = max((impulses.density - whole) / (1 - whole), 1e-3 * impulses.density)
    hits = np.arange(4)
    priors = (1 - whole) * apart**hits * (1 - apart) ** (3 - hits)
    priors = np.append(priors + (hits == 3) * whole * (1 - impulses.grey), whole * impulses.grey)
    priors[1:] *= odds
    return priors.astype(F32)


@inlined
def _student(error: F32, scale: F32) -> F32:
    """The density of Student's t with three degrees of freedom and this squared scale."""
    tail = F32(1) + error * error / (F32(3) * scale)
    return _STUDENT_PEAK / (np.sqrt(scale) * tail * tail)


@inlined
def _pair(a: F32, b: F32, luma: F32, chroma: F32) -> F32:
    """The density of two channels' errors, which share the luma error and each add a chroma error."""
    return _student(F32(0.5) * (a + b), luma + F32(0.5) * chroma) * _student(a - b, F32(2) * chroma)


@kernel
def _judge_grey(errors: np.ndarray, scales: np.ndarray, likelihood: np.ndarray, odds: float, trust: np.ndarray) -> None:
    for n in range(len(errors)):
        right = _student(errors[n], scales[n])
        trust[n] = right / (right + F32(odds) * likelihood[n] + F32(1e-35))


@kernel
def _judge_colour(
    errors: np.ndarray,
    scales: np.ndarray,
    likelihood: np.ndarray,
    chances: np.ndarray,
    whole: np.ndarray,
    priors: np.ndarray,
) -> None:
    """Weigh the eight cases, each named for the channels that are right. `whole` is the weight of none being so."""
    none, one, two = priors[0], priors[1], priors[2]
    for n in range(len(whole)):
        r, g, b, luma, chroma = errors[0, n], errors[1, n], errors[2, n], scales[0, n], scales[1, n]
        hit_r, hit_g, hit_b = likelihood[0, n], likelihood[1, n], likelihood[2, n]
        mean = (r + g + b) / F32(3)
        tail = F32(1) + ((r - mean) ** 2 + (g - mean) ** 2 + (b - mean) ** 2) / (F32(2) * chroma)
        rgb = none * _student(mean, luma + chroma / F32(3)) * _CHROMA_PEAK / (chroma * tail * tail)
        gb = one * hit_r * _pair(g, b, luma, chroma)
        rb = one * hit_g * _pair(r, b, luma, chroma)
        rg = one * hit_b * _pair(r, g, luma, chroma)
        only_r = two * hit_g * hit_b * _student(r, luma + chroma)
        only_g = two * hit_r * hit_b * _student(g, luma + chroma)
        only_b = two * hit_r * hit_g * _student(b, luma + chroma)
        some = rgb + gb + rb + rg + only_r + only_g + only_b
        share = F32(1) / (some + whole[n] + F32(1e-35))
        chances[0, n] = min(share * (rgb + rb + rg + only_r), F32(1))
        chances[1, n] = min(share * (rgb + gb + rg + only_g), F32(1))
        chances[2, n] = min(share * (rgb + gb + rb + only_b), F32(1))
        chances[3, n] = min(share * some, F32(1))
