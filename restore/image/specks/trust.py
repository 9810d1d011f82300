"""The chance that each sample is right, amid impulses that replace a sample by a value of their own.

Each round predicts every pixel from its trusted neighbours, measures how large such errors are nearby, and weighs
a Student-t error of that size against an impulse. A pixel takes no part in its own prediction, and trust starts
low and grows, so that impulses cannot vouch for one another. The constants suit an 8-bit picture; they were found
by a coordinate search on crops of photographs at 3 to 60% noise.
"""

from typing import NamedTuple

import numpy as np

from restore.compiled import F32, inlined, kernel
from restore.image.fill.filters import blur
from restore.image.specks import kriging

_SUPPORT_WIDTH = 15.0  # grey levels within which two neighbours begin to support each other
_NEARNESS = (1 / np.hypot(*kriging.OFFSETS.T) / (1 / np.hypot(*kriging.OFFSETS.T)).sum()).astype(F32)
_WINDOW = kriging.OFFSETS + kriging.REACH
_PREDICTION_WEIGHT = F32(0.1)  # the precision of a distrusted pixel, which passes on its own prediction
_FLAT = F32(2.7)  # squared gradients below this have no direction
_WORST_ERROR = F32(8)  # an error counts towards its neighbours' scale as at most about this many squared scales
# The squared scales of luma and chroma errors: a share of the errors nearby, a share of the detail, and a floor.
_SCALE_TERMS = np.array([[0.6, 0.34, 0.4], [0.4, 0.002, 0.12]], F32)
_EARLY_SCALES = np.array([0.7, 0.6], F32)  # how much stricter the first round is than the last
_TINY = F32(1e-12)
_NETWORK_SHARE = F32(0.4)  # best on print at 2 to 30% noise
_SUREST = F32(1e-5)  # no chance is taken to be nearer to 0 or 1 when two are pooled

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


class Weighed(NamedTuple):
    trust: np.ndarray
    """The chance that each sample is right."""
    replacement: np.ndarray
    """Its value if it is not."""


class Strokes(NamedTuple):
    """Strokes that are too sharp for kriging to predict, and the speck network's opinion of the samples there."""

    nearness: np.ndarray
    """From 0 far from such a stroke to 1 beside it."""
    odds: np.ndarray
    """The log-odds that the sample is damaged."""

    def revised(self, trust: np.ndarray, density: float) -> np.ndarray:
        """Distrust that crowds more than impulses would is taken for ink. Then the two log-odds are averaged."""
        crowding = np.maximum(blind_blur(1 - trust, 1.0) - F32(density), 0)
        ink = 2 * self.nearness * np.exp(np.clip(-self.odds, -3, 1)) * crowding
        doubt = (1 - trust) * F32(density) / (ink + F32(density))
        own = np.log((doubt + _SUREST) / (1 - doubt + _SUREST))
        pooled = own + _NETWORK_SHARE * self.nearness * (self.odds - own)
        return np.where(self.nearness > 0, 0.5 - 0.5 * np.tanh(pooled / 2), trust)


def weigh(planes: np.ndarray, impulses: Impulses, sensitivity: float = 1.0, strokes: Strokes | None = None) -> Weighed:
    """Weigh one plane, or three planes of colour together."""
    colour = len(planes) == 3
    trust, predicted = _first_trust(planes, impulses)
    intact = 1 - np.prod(1 - trust, axis=0)
    scales = np.full((1 + colour, *intact.shape), 1e9, F32)
    rounds = 4 if impulses.density < 0.03 else 8
    near_rounds = rounds - 1 if colour else rounds // 2  # a pixel's other channels tell more than far neighbours
    for k in range(rounds):
        neighbours = kriging.NEAR if k < near_rounds else kriging.FAR
        predicted, variance, detail = _predict(planes, predicted, trust, intact, impulses.grain, neighbours)
        errors = planes - predicted
        scales = _error_scales(errors, variance, trust, intact, scales, detail)
        scales *= (_EARLY_SCALES + (1 - _EARLY_SCALES) * F32(k / (rounds - 1)))[: len(scales), None, None]
        trust, intact = posterior(
            planes, errors, scales * variance + F32(0.06 * impulses.grain**2), impulses, sensitivity
        )
        if strokes is not None:
            trust = strokes.revised(trust, impulses.density)
            intact = np.maximum(intact, trust.max(0)) if colour else trust[0]
    if colour:  # the trusted channels of a pixel tell how far off its prediction is
        weighted = trust * errors
        predicted += (weighted.sum(0) - weighted) / np.maximum(trust.sum(0) - trust, 1)
    return Weighed(trust, predicted)


def blind_blur(planes: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian blur of planes that are nowhere negative, without each sample's own share."""
    dot = np.zeros((1, 2 * int(4 * sigma) + 1), F32)
    dot[0, dot.size // 2] = 1
    result = blur(planes, sigma)
    result -= blur(dot, sigma).max() ** 2 * planes
    return np.maximum(result, 0, out=result)


def _first_trust(planes: np.ndarray, impulses: Impulses) -> Weighed:
    """Trust the samples that have more neighbours of a like value than impulses would."""
    support, border = np.zeros_like(planes), (kriging.REACH, kriging.REACH)
    _add_support(np.pad(planes, ((0, 0), border, border), mode="reflect"), support)
    needed = 2.25 * impulses.density**0.5 + 3 * impulses.density
    odds = np.minimum(support * F32(2 / np.pi / _SUPPORT_WIDTH / needed) / impulses.likelihood, 100)
    odds *= odds * odds
    trust = odds / (1 + odds)
    weights = trust * trust + F32(1e-6)
    sums = np.stack([weights * np.maximum(planes, 0), weights])
    total, weight = blind_blur(sums, 0.8) + F32(0.01) * blind_blur(sums, 2.0)
    return Weighed(trust, total / (weight + _TINY))


@kernel
def _add_support(padded: np.ndarray, support: np.ndarray) -> None:
    count, height, width = support.shape
    for c in range(count):
        for y in range(height):
            centre, out = padded[c, y + kriging.REACH, kriging.REACH :], support[c, y]
            for k in range(len(_WINDOW)):
                other, nearness = padded[c, y + _WINDOW[k, 0], _WINDOW[k, 1] :], _NEARNESS[k]
                for x in range(width):
                    gap = (other[x] - centre[x]) * F32(1 / _SUPPORT_WIDTH)
                    distance = F32(1) + gap * gap
                    out[x] += nearness / (distance * distance)


def _predict(
    planes: np.ndarray, previous: np.ndarray, trust: np.ndarray, intact: np.ndarray, grain: float, neighbours: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The next prediction, its relative variance, and the local mean squared gradient."""
    shift = planes - previous
    if len(planes) == 3:
        # A hit channel follows its pixel's others. Its chroma is only ever inferred, and unsmoothed it runs away.
        luma = previous.mean(0)
        previous = luma + blur(previous - luma, 1.05)
        errors = planes - previous
        shared = (trust * errors).sum(0) / (trust.sum(0) + _TINY)
        shift = shared + trust / (intact + _TINY) * (errors - shared)
    metric, detail = _metric((previous + intact * shift).mean(0))
    noise = 1 / (_PREDICTION_WEIGHT + intact / (F32(1.0001) - intact))
    values = previous + (1 - _PREDICTION_WEIGHT * noise) * shift
    nugget = F32(0.003) + F32(0.27 + 0.3 * grain**2) / (detail + 2 * _FLAT)
    predicted, variance = kriging.predict(values, noise + nugget, metric, neighbours)
    return predicted, variance + nugget, detail


def _metric(estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The structure tensor, evened out where it is weak and scaled to a trace of 1, and its trace before that."""
    padded = np.pad(estimate * F32(0.5), 1, mode="edge")
    dx, dy = padded[1:-1, 2:] - padded[1:-1, :-2], padded[2:, 1:-1] - padded[:-2, 1:-1]
    tensor = blur(np.stack([dx * dx, dx * dy, dy * dy]), 2.4)
    detail = tensor[0] + tensor[2]
    even = _FLAT + F32(0.033) * detail
    tensor[::2] += even
    tensor /= detail + 2 * even
    return tensor, detail


def _error_scales(
    errors: np.ndarray,
    variance: np.ndarray,
    trust: np.ndarray,
    intact: np.ndarray,
    previous: np.ndarray,
    detail: np.ndarray,
) -> np.ndarray:
    """The squared scale of the trusted neighbours' errors, per unit of `variance`: in luma and, for colour, chroma."""
    squares, weights = sums = np.empty((2, *previous.shape), F32)
    weights[0] = intact
    if len(errors) == 1:
        squares[0] = errors[0] ** 2
    else:
        pairs = trust * np.roll(trust, 1, 0)
        weights[1] = pairs.sum(0) + _TINY
        squares[0] = ((trust * errors).sum(0) / (trust.sum(0) + _TINY)) ** 2
        squares[1] = (pairs * (errors - np.roll(errors, 1, 0)) ** 2).sum(0) / (2 * weights[1])
    squares /= variance
    squares *= weights * (_WORST_ERROR + 1) / (_WORST_ERROR + squares / previous)
    sums[..., [0, -1], :] = sums[..., [0, -1]] = 0  # the blur repeats the border, which would then vouch for itself
    total, weight = blind_blur(sums, 1.2) + F32(0.1) * blind_blur(sums, 3.0)
    of_errors, of_detail, floor = _SCALE_TERMS[: len(previous)].T[..., None, None]
    return of_errors * (total + F32(0.06)) / (weight + F32(0.002)) + of_detail * detail + floor


def posterior(
    planes: np.ndarray, errors: np.ndarray, scales: np.ndarray, impulses: Impulses, sensitivity: float
) -> tuple[np.ndarray, np.ndarray]:
    """By Bayes' rule, the chance that each sample is right, and that each pixel has a sample that is.

    `scales` holds the squared scale of the errors in luma and, for three planes, in chroma.
    """
    likelihood = impulses.likelihood
    trust, odds = np.empty_like(planes), sensitivity**4  # with Student's tails, twice as sensitive halves the threshold
    if len(planes) == 1:
        odds *= impulses.density / (1 - impulses.density)
        _posterior_grey(errors.ravel(), scales.ravel(), likelihood.ravel(), odds, trust.ravel())
        return trust, trust[0].copy()
    chances = np.empty((4, *planes.shape[1:]), F32)
    priors = pattern_priors(impulses, odds)
    whole = likelihood[1] * (priors[3] * likelihood[0] * likelihood[2] + priors[4] * (np.ptp(planes, axis=0) == 0))
    _posterior_colour(_rows(errors), _rows(scales), _rows(likelihood), _rows(chances), whole.ravel(), priors)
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
def _posterior_grey(
    errors: np.ndarray, scales: np.ndarray, likelihood: np.ndarray, odds: float, trust: np.ndarray
) -> None:
    for n in range(len(errors)):
        right = _student(errors[n], scales[n])
        trust[n] = right / (right + F32(odds) * likelihood[n] + F32(1e-35))


@kernel
def _posterior_colour(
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
