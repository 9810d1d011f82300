"""Spare what the exact detector would take for noise in a place that has none: a figure's title, a ruled line.

That detector assumes noise everywhere, and so errs where a clean part of the picture has black and white of its own.
The network looks only there. Within a noisy place the detector knows better than the network, and has the last word.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from restore.image.extremes.calm_sites import clear_sites, site_codes
from restore.image.extremes.rates import EXTREMES, Rates
from restore.image.fill.filters import gather, smooth, square
from restore.image.fill.guess import LIGHT
from restore.image.findings import Detector, Findings
from restore.image.levels import WHITE
from restore.image.specks.network import CELL, as_pictures, classify, odds_shift, predict

_BLOCK, _LARGE_BLOCK, _MARGIN = 16, 112, 8
_BATCH_PIXELS = 1 << 16
_DEVIATIONS = 4.0  # by which a block's count must miss the noise's; chance does so once in many thousand blocks
_IN_EVERY_PLACE = 0.02  # the density from which a block holds five impulses, and seldom looks clean by chance
_LACKING = 3.0  # deviations; chance gives one window in a thousand so few
_SURELY_SOUND = -2.0  # log-odds
_CLOCKWISE = square(1)[[0, 1, 2, 5, 8, 7, 6, 3]]


@dataclass(frozen=True)
class Guarded:
    detector: Detector
    rates: Rates
    sensitivity: float

    def __call__(self, planes: np.ndarray) -> Findings:
        found = self.detector(planes)
        if min(planes.shape[1:]) < _BLOCK or not (where := self._doubtful(planes, found.mask)).size:
            return found
        shift = odds_shift(self.sensitivity)
        spared = where[_place_odds(planes, where) + shift < 0]
        if (
            spared.size and self.rates.density >= _IN_EVERY_PLACE
        ):  # beside solid black, noise can pass for a clean place
            spared = spared[self._lack_noise(planes, spared)]
            spared = spared[_sample_odds(planes, spared) + shift < _SURELY_SOUND] if spared.size else spared
        if not spared.size:
            return found
        allowed = np.ones(planes.shape, bool)
        allowed.put(spared, False)
        return found.within(allowed, planes)

    def _lack_noise(self, planes: np.ndarray, where: np.ndarray) -> np.ndarray:
        """Whether calm sites near each sample hold clearly fewer impulses than the page's rate would give."""
        counts, window = np.zeros((2, *planes.shape[1:]), np.float32), np.ones(_BLOCK + 1, np.float32)
        for extreme, rates in zip(EXTREMES, self.rates.shares.T, strict=True):
            sites = clear_sites(site_codes(planes, extreme, 1))
            counts += (sites * rates[:, None, None]).mean(0), (sites & (planes == extreme)).mean(0)
        due, found = smooth(counts, window)
        return smooth(due - found > _LACKING * np.sqrt(abs(due)), window).take(where % due.size) > 0

    def _doubtful(self, planes: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """The flat indices of the masked samples that the network is asked about.

        Under light noise it would cost more than all the rest, so there it sees only the blocks with a masked stroke.
        """
        if self.rates.density > LIGHT:
            odd = self._unlike_noise(planes).repeat(_BLOCK, 0).repeat(_BLOCK, 1)
            return np.flatnonzero(mask & odd[: mask.shape[1], : mask.shape[2]])
        where = np.flatnonzero(mask)
        pixels = where % planes[0].size
        # Under sparse noise a pair or a bump may be noise in a place that looks clean.
        is_sparse = self.rates.density < _IN_EVERY_PLACE
        leads = _branches(planes, pixels) >= (2 if is_sparse else 1)
        if len(planes) > 1:  # in a clipped sky every impulse looks like ink, but hits one channel alone
            leads &= mask.reshape(len(mask), -1).take(pixels, 1).sum(0) > 1
        if not leads.any():
            return where[leads]
        odd, blocks = self._unlike_noise(planes), tuple(np.array(np.divmod(pixels, planes.shape[2])) // _BLOCK)
        if is_sparse:
            return where[leads & odd[blocks]]
        led = np.zeros_like(odd)
        led[blocks[0][leads], blocks[1][leads]] = True
        return where[(odd & led)[blocks]]

    def _unlike_noise(self, planes: np.ndarray) -> np.ndarray:
        """The blocks whose extremes touch more often than the noise's would, or are too few, and the blocks beside."""
        extreme = (planes == 0) | (planes == WHITE)
        code = extreme.all(0) * (1 + (planes[0] > 0).view(np.uint8))  # 1 for black and 2 for white
        beside, below = np.zeros((2, *code.shape), bool)
        beside[:, 1:], below[1:] = (code[:, 1:] & code[:, :-1]) > 0, (code[1:] & code[:-1]) > 0
        pixels = np.outer(*(np.minimum(length - np.arange(0, length, _BLOCK), _BLOCK) for length in code.shape))
        pairs, hits = 2 * pixels * np.square(self.rates.shares.max(0)).sum(), pixels * self.rates.density
        odd = _block_sums(beside) + _block_sums(below) > pairs + _DEVIATIONS * np.sqrt(1.5 * pairs) + 2
        odd |= _block_sums(extreme.any(0)) < hits - _DEVIATIONS * np.sqrt(hits * (1 - self.rates.density)) - 3
        return np.any(np.lib.stride_tricks.sliding_window_view(np.pad(odd, 1), (3, 3)), (2, 3))


def _branches(planes: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """For each pixel that is extreme in every channel, as ink is, on how many sides its colour goes on. Else 0.

    A bump on an edge has one such arm, as has the end of a stroke. A pixel whose loss would cut a stroke has two.
    """
    values, counts = planes.reshape(len(planes), -1).take(pixels, 1), np.zeros(len(pixels), int)
    inked = ((values == 0) | (values == WHITE)).all(0)
    around = np.array([gather(plane, pixels[inked], _CLOCKWISE, -1) for plane in planes])
    alike = (around == values[:, None, inked]).all(0)
    counts[inked] = (alike & ~np.roll(alike, 1, 0)).sum(0)
    return counts


def _block_sums(marked: np.ndarray) -> np.ndarray:
    padded = np.pad(marked, [(0, -length % _BLOCK) for length in marked.shape]).view(np.uint8)
    bands = padded.reshape(-1, _BLOCK, padded.shape[1]).sum(1, dtype=np.uint8)
    return bands.reshape(len(bands), -1, _BLOCK).sum(2, dtype=np.int32)


def _place_odds(planes: np.ndarray, where: np.ndarray) -> np.ndarray:
    return _answers(planes, where, lambda windows: classify(windows).odds[:, None], CELL)


def _sample_odds(planes: np.ndarray, where: np.ndarray) -> np.ndarray:
    return _answers(planes, where, lambda windows: predict(windows).odds, 1)


def _answers(planes: np.ndarray, where: np.ndarray, ask: Callable[[np.ndarray], np.ndarray], cell: int) -> np.ndarray:
    """What `ask` says of the cells at the flat indices, from windows around small blocks or large ones."""
    channels, *position = np.unravel_index(where, planes.shape)
    starts, size, own = min(
        (_windows(np.array(position), block, planes.shape[1:]) for block in (_BLOCK, _LARGE_BLOCK)),
        key=lambda windows: len(windows[0]) * windows[1].prod(),
    )
    windows = [as_pictures(planes[:, y : y + size[0], x : x + size[1]]) for y, x in starts]
    pictures, step = len(windows[0]), _BATCH_PIXELS // size.prod()
    odds = np.concatenate([ask(np.concatenate(windows[k : k + step])) for k in range(0, len(windows), step)])
    return odds[own * pictures + channels % pictures, channels % odds.shape[1], *(position - starts[own].T) // cell]


def _windows(position: np.ndarray, block: int, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The corners and the size of the windows around the blocks that hold these pixels, and each pixel's window."""
    rows, columns = position // block
    numbers, own = np.unique(rows * shape[1] + columns, return_inverse=True)
    size = np.minimum(shape, block + 2 * _MARGIN)
    return np.clip(np.transpose(np.divmod(numbers, shape[1])) * block - _MARGIN, 0, shape - size), size, own
