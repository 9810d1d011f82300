"""Make the perceptrons in restore/image/weights. Each learns from the ones before it, so keep this order:

python -m training.train extremes1 extremes2 extremes3 blend
python -m training.train --pictures FOLDER extremes3_light sparse
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

from restore.image.extremes.detector import ExtremesDetector, ask_network
from restore.image.extremes.features import Side
from restore.image.extremes.rates import Rates
from restore.image.fill.blend import blend_inputs
from restore.image.fill.guess import first_guess
from restore.image.fill.least_squares import Fit
from restore.image.fill.refine import refine
from restore.image.fill.sparse import correction_inputs, correction_unit, fill_sparse
from restore.image.fill.steer import MAX_STEPS, TOLERANCE
from restore.image.findings import Findings
from restore.image.network import Inputs, Layer, load_layers
from training.fit import fit, logistic_slope, save, squared_slope
from training.pictures import SIDE, random_picture, woven

Examples = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Inputs, targets and importance."""


def noisy_pictures(
    seed: int, folder: Path | None, *, light: bool = False, **kinds: float
) -> Iterator[tuple[np.ndarray, np.ndarray, Rates]]:
    """Clean and noisy planes, with rates about as wrong as estimated ones."""
    rng = np.random.default_rng(seed)
    while True:
        clean = random_picture(rng, folder, **kinds).astype(np.float32)
        bilevel = np.isin(clean, (0, 255)).all()
        density = 10 ** rng.uniform(-3.3, -0.8) if rng.random() < 0.3 else rng.uniform(0.02, 0.7 if bilevel else 0.96)
        if not bilevel and rng.random() < 0.08:
            density = rng.uniform(0.88, 0.995)
        if light:
            density = 0.07 * 10 ** -(2.3 * rng.random() ** 2)  # a little beyond what is light
        pepper = density * rng.choice([0.5, 0, 1, rng.random()], p=[0.82, 0.06, 0.06, 0.06])
        draw = rng.random(clean.shape)
        uneven = rng.random() < 0.12 and not bilevel  # the rates are then those of the quieter parts, or a mean
        if uneven:
            top, left = rng.integers(SIDE // 2, size=2)
            quiet = np.ones((SIDE, SIDE), bool)
            quiet[top : top + rng.integers(SIDE // 3, SIDE), left : left + rng.integers(SIDE // 3, SIDE)] = False
            draw[:, quiet] /= rng.choice([1e-9, rng.random()])
        noisy = np.where(draw < pepper, 0, np.where(draw < density, 255, clean)).astype(np.float32)
        shares = np.array([pepper, density - pepper]) * np.exp(rng.normal(0, 0.004 + 0.08 * (1 - density) ** 6, 2))
        shares *= rng.uniform(0.15, 1) if uneven else 1
        yield clean, noisy, Rates(np.tile(shares, (len(clean), 1)), "independent", bool(bilevel))


def detector_examples(name: str, folder: Path | None) -> Iterator[Examples]:
    seed, light = list(_RECIPES).index(name), name == "extremes3_light"
    rng, candidates = np.random.default_rng(seed), []

    def classify(asked: str, side: Side, where: np.ndarray, inputs: Inputs) -> np.ndarray:
        if list(_RECIPES).index(asked) < seed:
            return ask_network(asked, side, where, inputs)
        if asked == name and where.size:
            at_border = np.isin(np.divmod(where, SIDE), (0, SIDE - 1)).any(0)  # few samples, but costly errors
            picked = where[np.argsort(rng.random(len(where)) / (1 + 2 * at_border))[: 700 // len(side.planes)]]
            candidates.append((side, picked, inputs(picked).T))
        return np.full(len(where), -99, np.float32)  # settles them, so no later network is asked

    kinds = {"photographs": 0.8, "bilevel": 0} if light else {"photographs": 0.62, "bilevel": 0.12}
    for clean, noisy, rates in noisy_pictures(seed, folder, light=light, **kinds):
        ExtremesDetector(rates, classify)(noisy)
        while candidates:
            side, picked, table = candidates.pop()
            # A mistake costs more the farther the prediction is from the extreme, which the last input but one tells.
            importance = 3 + np.minimum(np.cosh(table[:, -2]), 150) if light else np.ones(len(picked))
            yield table, clean[side.channel].take(picked) == side.extreme, importance


def known_holes(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Nearly every sample, or else whole pixels: scattered, in small blots, or in dead lines."""
    draw = rng.random()
    if draw < 0.15:
        return rng.random(shape) < rng.uniform(0.93, 0.993)
    if draw < 0.55:
        holes = rng.random(shape[1:]) < rng.uniform(0.02, 0.98)
    elif draw < 0.7:
        holes = ndimage.binary_dilation(rng.random(shape[1:]) < 0.01, iterations=rng.integers(1, 4))
    else:
        lines = ndimage.maximum_filter1d(rng.random((2, SIDE)) < 0.03, rng.choice([1, 1, 2, 3, 5]))
        holes = lines[0][:, None] | lines[1]
    return np.broadcast_to(holes, shape).copy()


def blend_examples(name: str, folder: Path | None) -> Iterator[Examples]:
    rng = np.random.default_rng(3)
    for clean, noisy, rates in noisy_pictures(3, folder, photographs=0.88, bilevel=0):
        if rng.random() < 0.2:
            found, noisy = Findings(known_holes(rng, clean.shape)), clean
        else:
            found = ExtremesDetector(rates)(noisy)
        if found.final or found.mask.sum() < 50:
            continue
        start = first_guess(noisy, found.mask) if found.guess is None else found.guess
        calls: list[tuple] = []

        def join(*estimates: np.ndarray, calls: list = calls) -> np.ndarray:
            calls.append(estimates)
            return estimates[0]

        refine(start, found.mask, steered=found.steered, join=join)
        if len(calls) != 1 or calls[0][0].shape != clean.shape:  # cut into regions
            continue
        steered, textured, mask, basis = calls[0]
        errors = clean - (steered + textured) / 2
        usual_error = np.mean(errors[mask] ** 2) + 2
        for channel in np.flatnonzero(mask.any((1, 2))):
            inputs, unit = blend_inputs(steered, textured, mask, basis, channel)
            where = np.flatnonzero(mask[channel])
            picked, *aims = _corrections(
                rng, errors[channel].take(where), unit.take(where), usual_error, 1200 // len(clean)
            )
            yield inputs(where[picked]).T, *aims


def sparse_examples(name: str, folder: Path | None) -> Iterator[Examples]:
    rng, calls = np.random.default_rng(4), []

    def note(planes: np.ndarray, mask: np.ndarray, fit: Fit) -> np.ndarray:
        calls.append(fit)
        return np.zeros_like(fit.error)

    while True:
        picture = woven(rng, random_picture(rng, folder, photographs=0.93, bilevel=0))
        for turns in range(4):
            clean = np.ascontiguousarray(np.rot90(picture[turns % len(picture)], turns)[None], np.float32)
            mask = rng.random(clean.shape) < rng.uniform(0.005, 0.115)  # parts of a tile can be denser than light
            planes = first_guess(clean, mask)
            fill_sparse(planes, mask, mask, TOLERANCE, MAX_STEPS, note)
            fit = calls.pop()
            errors = (clean - planes).take(fit.where)
            picked, *aims = _corrections(
                rng, errors, correction_unit(fit), np.mean(errors**2) + 1, min(len(errors) // 2, 400)
            )
            yield correction_inputs(planes, mask, fit, picked).T, *aims


def _corrections(
    rng: np.random.Generator, errors: np.ndarray, unit: np.ndarray, usual_error: float, most: int
) -> Examples:
    """Pick samples, mostly those whose errors count. Returns their indices, targets and importance."""
    importance = unit**2 / usual_error  # so that every picture counts as it does in a mean PSNR
    chance = np.sqrt(importance, dtype=float) + 0.02
    picked = rng.choice(len(unit), min(len(unit), most), p=chance / chance.sum())
    return picked, np.clip(errors / (unit + 1e-6), -20, 20)[picked], (importance / chance * chance.mean())[picked]


# The source of examples and their number, the loss, the hidden layers' widths, and the steps.
_RECIPES = {
    "extremes1": (detector_examples, 3_000_000, logistic_slope, (32, 16), 200_000),
    "extremes2": (detector_examples, 3_000_000, logistic_slope, (64, 32), 200_000),
    "extremes3": (detector_examples, 3_000_000, logistic_slope, (64, 32), 200_000),
    "blend": (blend_examples, 3_000_000, squared_slope, (48, 24), 200_000),
    "extremes3_light": (detector_examples, 800_000, logistic_slope, (64, 32), 25_000),
    "sparse": (sparse_examples, 2_500_000, squared_slope, (128, 48), 120_000),
}


def train(name: str, folder: Path | None) -> list[Layer]:
    source, wanted, slope, widths, steps = _RECIPES[name]
    examples, parts = source(name, folder), []
    while wanted > 0:
        parts.append([np.ascontiguousarray(column, np.float32) for column in next(examples)])
        wanted -= len(parts[-1][0])
    table, targets, importance = (np.concatenate(column) for column in zip(*parts, strict=True))
    del parts
    start = load_layers("extremes3") if name == "extremes3_light" else None
    return fit(table, targets, importance, slope, widths, steps, start)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="+", choices=_RECIPES)
    parser.add_argument(
        "--pictures", type=Path, help="a folder of clean PNG files; default: scikit-image's photographs"
    )
    arguments = parser.parse_args()
    for name in arguments.names:
        save(name, train(name, arguments.pictures))
