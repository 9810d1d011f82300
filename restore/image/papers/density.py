"""How much pepper and salt has been scattered over a plane, as opposed to the black and white of the picture."""

import math

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]

_BLOCK_PIXELS = 256
_BLOCK_SIDE = 16
_MOST_BLOCKS_ACROSS = 64
_NOTHING_ELSE = 0.97


def impulse_rates(pepper: Mask, salt: Mask) -> tuple[float, float]:
    """The chances that noise turned a pixel to pepper and to salt, from the 2-D masks of those extremes.

    They are measured in the blocks with the fewest extremes. When the picture's own extreme reaches into every block,
    as paper does on a page, its rate cannot be measured, and is taken to equal the other's.
    """
    pepper, salt = _blocks(pepper), _blocks(salt)
    plainest = _low_cluster(pepper | salt)
    pepper_rate, salt_rate = _share(pepper[plainest]), _share(salt[plainest])
    commoner = pepper if pepper_rate > salt_rate else salt
    if pepper_rate + salt_rate > _NOTHING_ELSE or _clumped(commoner[plainest]):
        rarer = min(_share(hits[_low_cluster(hits)]) for hits in (pepper, salt))
        return rarer, rarer
    return pepper_rate, salt_rate


def _share(hits: Mask) -> float:
    return float(np.count_nonzero(hits) / hits.size)


def _blocks(hits: Mask) -> Mask:
    """Blocks of about 256 pixels, one in each row of the result; of a large plane, an even sample."""
    height, width = hits.shape
    rows = min(height, max(_BLOCK_SIDE, _BLOCK_PIXELS // width))
    columns = min(width, _BLOCK_PIXELS // rows)
    down, across = height // rows, width // columns
    grid = hits[: down * rows, : across * columns].reshape(down, rows, across, columns)
    sample = grid[:: math.ceil(down / _MOST_BLOCKS_ACROSS), :, :: math.ceil(across / _MOST_BLOCKS_ACROSS)]
    return sample.transpose(0, 2, 1, 3).reshape(-1, rows * columns)


def _low_cluster(blocks: Mask) -> Mask:
    """Which blocks differ from the emptiest only by chance: those where the picture adds no extremes of its own."""
    size = blocks.shape[1]
    shares = blocks.sum(axis=1, dtype=np.uint16) / size
    rate = float(np.sort(shares)[len(shares) // 20])
    cluster = np.zeros(len(shares), bool)
    for _ in range(20):
        within = shares <= rate + 3 * math.sqrt(max(rate, 1 / size) * (1 - rate) / size)
        if np.array_equal(within, cluster):
            break
        cluster, rate = within, float(shares[within].mean())
    return cluster


def _clumped(blocks: Mask) -> bool:
    """Whether hits lie side by side clearly more often than independent ones would."""
    rate = _share(blocks)
    pairs = blocks[:, 1:] & blocks[:, :-1]
    if pairs.size == 0:
        return False
    excess = _share(pairs) - rate**2
    return excess > rate * (1 - rate) * max(0.02, 5 / math.sqrt(pairs.size))
