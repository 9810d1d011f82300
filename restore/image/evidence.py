"""Whether a page's marks are damage: the one model of evidence behind salt and pepper, random values and specks.

Damage is many events that fall independently of the content, and a picture remains without them. So each sample is
compared with a ring of eight around it. The ring alone says what kind of ground the sample is on, and damage hits every
kind of ground, and every part of it, at one rate. A perceptron, fitted by `training/evidence.py`, weighs the counts.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from restore.image.levels import WHITE
from restore.image.network import evaluate, load_layers
from restore.image.pages import Page
from restore.image.specks.network import odds_shift
from restore.image.specks.survey import as_photograph
from restore.options import Options
from restore.results import Verdict

LOOKS = (4, 16, 64)
"""The number of planes in each look at a page. Dense noise is settled by the first."""

_SIDE = 128  # of a plane, at most
_WHITE = int(WHITE)
_GOLDEN = (math.sqrt(5) - 1) / 2

# What is counted. The perceptron was fitted to these, so they change only together with it.
_REACHES = (1, 2, 4)  # of the rings, which surround marks up to 1, 3 and 7 pixels wide
_HEIGHTS = (10, 24, 56, 120)  # grey levels
_STILL, _CALM, _MARK = 8, 12, 32  # grey levels: the range of a ring, that of its middle half, and a mark's height
_THIRDS = (64, 192)  # between dark, middle and bright ground
_RING = [(i, j) for i in (0, 1, 2) for j in (0, 1, 2) if (i, j) != (1, 1)]
_SORTING_NETWORK = "01 23 45 67 02 13 46 57 12 56 04 15 26 37 24 35 12 34 56"  # Batcher's, for eight values

# Log-odds.
_OVERWHELMING = 10.0  # no further look can matter
_CERTAIN = 1.0  # cross-validated: of the clean pictures that a detector takes for noisy, one in 20 passes it
_SUSPECTED = -5.0  # hardly any damaged training picture falls below it
_SECOND_OPINION = 2.0  # with it, 19 in 20 of the damaged photographs pass, however faint their noise
_UNEXPECTED = 8.0  # leaves only dense, plain impulses certain


def verdict(page: Page, options: Options, opinion: int) -> Verdict:
    """On marks that a detector has found. The speck network's `opinion` is 1 for noise, below 0 against, or 0.

    A stated density is the user's word that they are noise.
    """
    origin = page.origin
    if options.noise:
        return Verdict.CERTAIN
    if origin.georeferenced and origin.palette:  # classes of land, each sample of which is meant
        return Verdict.ABSENT
    prior = _SECOND_OPINION * opinion - _UNEXPECTED * (origin.georeferenced or origin.exposure)
    odds = page.shared(as_photograph).shared(log_odds) + prior + odds_shift(options.sensitivity)
    return Verdict.CERTAIN if odds > _CERTAIN else Verdict.SUSPECTED if odds > _SUSPECTED else Verdict.ABSENT


def log_odds(page: Page) -> float:
    """That the page is damaged. More of it is looked at until that is plain."""
    for count in LOOKS:
        inputs = partial(np.take, measures(page, count)[:, None], axis=1)
        odds = float(evaluate(load_layers("evidence"), inputs, np.zeros(1, int))[0])
        if odds > _OVERWHELMING or count >= len(parts_of(page)):
            break
    return odds


def measures(page: Page, count: int) -> np.ndarray:
    """The perceptron's inputs, from so many planes."""
    parts = parts_of(page)[:count]
    whole = replace(page, unread=None)  # no stand-ins are needed, since no ring that meets a gap is counted
    exact = np.stack([whole.planes(rows, columns)[channel] for rows, columns, channel in parts])
    known = np.ones(exact.shape, bool) if page.unread is None else ~np.stack([page.unread[part] for part in parts])
    exact[~known] = 0
    planes = np.clip(exact + 0.5, 1, WHITE - 1).astype(np.uint8) + (exact == WHITE) - (exact == 0)
    of_file = [
        math.log(min(math.prod(page.samples.shape[:2]), _SIDE**2)),
        page.origin.palette,
        np.count_nonzero(known) / known.size,
    ]
    of_marks = [value for reach in _REACHES for value in _of_marks(planes, known, reach)]
    return np.array([*of_file, *_of_picture(planes, known), *of_marks], np.float32)


def parts_of(page: Page) -> list[tuple[slice, slice, int]]:
    """The page as planes of one size, in an order of which any beginning is spread over the page and its channels."""
    *shape, channels = page.samples.shape
    sides = [length // math.ceil(length / _SIDE) for length in shape]
    rows, columns = (
        [slice(start, start + side) for start in range(0, length - side + 1, side)]
        for length, side in zip(shape, sides, strict=True)
    )
    windows = list(product(rows, columns))
    order = np.argsort((0.5 + np.arange(len(windows)) * _GOLDEN) % 1)[: LOOKS[-1]].tolist()
    return [(*windows[k], (turn + n) % channels) for turn in range(channels) for n, k in enumerate(order)]


def _of_picture(planes: np.ndarray, known: np.ndarray) -> list[float]:
    """Does a picture remain? Its samples are more like near ones than far ones, and it has many levels."""
    levels = np.bincount(planes[:, ::2][known[:, ::2]], minlength=256)
    shares = levels / max(levels.sum(), 1)
    result = [*np.sqrt(shares[[0, -1]]), math.log1p(np.count_nonzero(levels[1:-1])), shares[1:-1].max()]
    rows, read = planes[:, ::2].copy(), known[:, ::2].copy()
    for lag in (1, 2, 4, 16):
        steps = _distance(rows, np.roll(rows, lag, 2))
        for kept in (read, read & (rows > 0) & (rows < _WHITE)):
            pairs = kept & np.roll(kept, lag, 2)
            result.append(math.log1p((steps * pairs).sum(dtype=np.uint32) / (np.count_nonzero(pairs) + 1)))
    for side in (4, 16):
        means = _cell_sums(planes, side) / _cell_sums(np.ones_like(planes[0]), side)
        result += [math.log1p(means.std()), math.log1p(abs(means - means.mean((1, 2), keepdims=True)).mean())]
    return result


def _of_marks(planes: np.ndarray, known: np.ndarray, reach: int) -> list[float]:
    """How many marks there are on each kind of ground, how tall they are, and how evenly they fall."""
    ring = _sorted_ring(planes, reach)
    known = known if known.all() else known & _sorted_ring(known, reach)[0]
    ground, span = ring[3] + ((ring[4] - ring[3]) >> 1), ring[7] - ring[0]
    unrest = (span > _STILL).view(np.uint8) + (ring[5] - ring[2] > _CALM)  # 0 is still, 1 calm and 2 busy
    shade = (ground >= _THIRDS[0]).view(np.uint8) + (ground >= _THIRDS[1])
    beyond = np.maximum(planes, ring[7]) - np.minimum(planes, ring[0]) - span
    calm, above = known & (unrest < 2), planes > ground
    marks, taller = calm & (_distance(planes, ground) > _MARK), [beyond >= height for height in _HEIGHTS]
    count, result = np.count_nonzero(marks), []
    for kind in range(3):
        sites, shaded = known & (unrest == kind), calm & (shade == kind)
        by_height = -np.diff([*(np.count_nonzero(sites & tall) for tall in taller), 0])
        by_sign = [np.count_nonzero(marks & shaded & sign) for sign in (above, ~above)]
        for hits, chances in ((by_height, np.count_nonzero(sites)), (by_sign, np.count_nonzero(shaded))):
            result += [*np.log(np.add(hits, 0.5) / (chances + 10)), math.sqrt(chances / planes.size)]
    exact = (planes == 0) | (planes == _WHITE)
    for which in (taller[0], exact, above):
        result.append(np.count_nonzero(marks & which) / (count + 1))
    lone = marks & taller[1] & (ground > 0) & (ground < _WHITE)
    result += [math.log1p(np.count_nonzero(lone & which)) for which in (exact, ~exact)]
    edges = _distance(ground, np.roll(ground, 1, 2)) > _MARK
    return [*result, math.log1p(count), *_evenness(marks, calm, edges)]


def _evenness(marks: np.ndarray, sites: np.ndarray, edges: np.ndarray) -> list[float]:
    """Against chance: the scatter of the marks over lines and cells, the cells with none, and those in the open."""
    rate, counts = (np.count_nonzero(marks) + 0.1) / (np.count_nonzero(sites) + 1), np.stack([marks, sites, edges])

    def scatter(hits: np.ndarray, chances: np.ndarray) -> float:
        return math.log((np.square(hits - rate * chances).sum() + 1) / (rate * chances.sum() + 1))

    result = [scatter(*counts[:2].view(np.uint8).sum(axis, np.uint8)) for axis in (2, 3)]
    for side in (8, 4, 4):  # cells of 8, 32 and 128 pixels
        hits, chances, crossings = counts = _cell_sums(counts, side)
        is_open = (crossings == 0) & (chances > 0.9 * chances.max())
        result.append(scatter(hits, chances))
        result.append(math.log((hits[is_open].sum() + 1) / (rate * chances[is_open].sum() + 1)))
        result.append((chances * ((hits == 0) - np.exp(-rate * chances))).sum() / (chances.sum() + 1))
    return result


def _sorted_ring(planes: np.ndarray, reach: int) -> list[np.ndarray]:
    (_, height, width), padded = planes.shape, np.pad(planes, ((0, 0), (reach, reach), (reach, reach)), "reflect")
    ring = [padded[:, i * reach :, j * reach :][:, :height, :width] for i, j in _RING]
    for a, b in (map(int, pair) for pair in _SORTING_NETWORK.split()):
        ring[a], ring[b] = np.minimum(ring[a], ring[b]), np.maximum(ring[a], ring[b])
    return ring


def _cell_sums(planes: np.ndarray, side: int) -> np.ndarray:
    """Over squares in the last two axes. Those at the far edges may be smaller."""
    planes, dtype = (planes.view(np.uint8), np.uint8) if planes.dtype == bool else (planes, np.uint16)
    for _ in range(2):
        sums: np.ndarray = planes[..., ::side, :].astype(dtype)
        for offset in range(1, side):
            part = planes[..., offset::side, :]
            sums[..., : part.shape[-2], :] += part
        planes = sums.swapaxes(-1, -2)
    return planes


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.maximum(first, second) - np.minimum(first, second)
