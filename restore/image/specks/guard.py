"""Let the network spare what the exact detector would take for noise: a figure's title, a ruled line, hatching.

That detector errs only where the picture has black and white of its own, so the network looks only there.
"""

from dataclasses import dataclass

import numpy as np

from restore.image.extremes.rates import Rates
from restore.image.fill.guess import first_guess
from restore.image.findings import Detector, Findings
from restore.image.levels import WHITE
from restore.image.specks.network import Mending, as_pictures, mend, mend_tile, odds_shift

_BLOCK, _MARGIN = 16, 8
_BATCH = 64
_DEVIATIONS = 4.0  # by which a block's count must miss the noise's; chance does so once in many thousand blocks
_VISIBLE = 32  # grey levels; the network was taught to call smaller changes no damage
_SURELY_SOUND = -2.0  # log-odds


@dataclass(frozen=True)
class Guarded:
    detector: Detector
    rates: Rates
    sensitivity: float

    def __call__(self, planes: np.ndarray) -> Findings:
        found = self.detector(planes)
        blocks = self._unlike_noise(planes) & (_block_sums(np.any(found.mask, 0)) > 0)
        if not blocks.any():
            return found
        guess = first_guess(planes, found.mask) if found.guess is None else found.guess
        seen, shift = _mend_blocks(planes, blocks), odds_shift(self.sensitivity)
        # Even in a place that looks clean, a sample that is plainly an impulse is one.
        spared = seen.place_odds + np.maximum(seen.odds, 0) / 2 + shift < 0
        spared |= (seen.odds + shift < _SURELY_SOUND) & (abs(guess - planes) > _VISIBLE)
        return found.within(~spared, planes)

    def _unlike_noise(self, planes: np.ndarray) -> np.ndarray:
        """The blocks whose extremes touch more often than the noise's would, or are too few, and the blocks beside."""
        if min(planes.shape[1:]) < _BLOCK:
            return np.zeros((1, 1), bool)
        extreme = (planes == 0) | (planes == WHITE)
        code = extreme.all(0) * (1 + (planes[0] > 0).view(np.uint8))  # 1 for black and 2 for white
        beside, below = np.zeros((2, *code.shape), bool)
        beside[:, 1:], below[1:] = (code[:, 1:] & code[:, :-1]) > 0, (code[1:] & code[:-1]) > 0
        pixels = _block_sums(np.ones(code.shape, bool))
        pairs, hits = 2 * pixels * np.square(self.rates.shares.max(0)).sum(), pixels * self.rates.density
        odd = _block_sums(beside) + _block_sums(below) > pairs + _DEVIATIONS * np.sqrt(1.5 * pairs) + 2
        odd |= _block_sums(extreme.any(0)) < hits - _DEVIATIONS * np.sqrt(hits * (1 - self.rates.density)) - 3
        return np.any(np.lib.stride_tricks.sliding_window_view(np.pad(odd, 1), (3, 3)), (2, 3))


def _block_sums(marked: np.ndarray) -> np.ndarray:
    padded = np.pad(marked, [(0, -length % _BLOCK) for length in marked.shape]).view(np.uint8)
    bands = padded.reshape(-1, _BLOCK, padded.shape[1]).sum(1, dtype=np.uint8)
    return bands.reshape(len(bands), -1, _BLOCK).sum(2, dtype=np.int32)


def _mend_blocks(planes: np.ndarray, blocks: np.ndarray) -> Mending:
    """The network's answers in these blocks. Elsewhere damage counts as certain, unless the whole tile was cheaper."""
    side, (_, height, width) = _BLOCK + 2 * _MARGIN, planes.shape
    if np.count_nonzero(blocks) * side**2 > height * width or min(height, width) < side:
        return mend_tile(planes)
    result, corners = np.full((3, *planes.shape), np.inf, np.float32), np.argwhere(blocks) * _BLOCK
    for first in range(0, len(corners), _BATCH):
        batch = corners[first : first + _BATCH]
        starts = np.clip(batch - _MARGIN, 0, (height - side, width - side))
        windows = np.concatenate([as_pictures(planes[:, y : y + side, x : x + side]) for y, x in starts])
        answers = np.reshape(mend(windows), (3, len(batch), len(planes), side, side))
        for k, ((y, x), (dy, dx)) in enumerate(zip(batch, batch - starts, strict=True)):
            result[..., y : y + _BLOCK, x : x + _BLOCK] = answers[:, k, :, dy : dy + _BLOCK, dx : dx + _BLOCK]
    return Mending(*result)
