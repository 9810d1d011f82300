"""Make the weights in restore/image/weights. Each network learns from the ones before it, so keep this order:

python -m training.train extremes1 extremes2 extremes3 blend
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

import restore
from restore.image.extremes.detector import ExtremesDetector, ask_network
from restore.image.extremes.features import Side
from restore.image.extremes.rates import Rates
from restore.image.fill.blend import blend_inputs
from restore.image.fill.guess import first_guess
from restore.image.fill.refine import refine
from restore.image.findings import Findings
from restore.image.network import Inputs, Layer
from training.fit import fit, logistic_slope, squared_slope
from training.pictures import SIDE, random_picture

Examples = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Inputs, targets and importance."""

EXAMPLES = 3_000_000
STEPS = 200_000


def noisy_pictures(seed: int, **kinds: float) -> Iterator[tuple[np.ndarray, np.ndarray, Rates]]:
    """Clean and noisy planes, with rates about as wrong as estimated ones."""
    rng = np.random.default_rng(seed)
    while True:
        clean = random_picture(rng, **kinds).astype(np.float32)
        bilevel = np.isin(clean, (0, 255)).all()
        density = 10 ** rng.uniform(-3.3, -0.8) if rng.random() < 0.3 else rng.uniform(0.02, 0.7 if bilevel else 0.96)
        if not bilevel and rng.random() < 0.08:
            density = rng.uniform(0.88, 0.995)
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


def detector_examples(stage: int) -> Iterator[Examples]:
    rng = np.random.default_rng(stage)
    for clean, noisy, rates in noisy_pictures(stage, photographs=0.62, bilevel=0.12):
        cases: list[tuple[Side, np.ndarray, Inputs]] = []

        def judge(now: int, side: Side, where: np.ndarray, inputs: Inputs, cases: list = cases) -> np.ndarray:
            if now < stage:
                return ask_network(now, side, where, inputs)
            cases.append((side, where, inputs))
            return np.full(len(inputs.sites), -99, np.float32)  # settles them, so no later stage runs

        ExtremesDetector(rates, judge)(noisy)
        for side, where, inputs in cases:
            at_border = np.isin(np.divmod(where, SIDE), (0, SIDE - 1)).any(0)  # few samples, but costly errors
            picked = np.argsort(rng.random(len(where)) / (1 + 2 * at_border))[: 700 // len(clean)]
            genuine = clean[side.channel].take(where[picked]) == side.extreme
            yield inputs.table(picked), genuine, np.ones(len(picked))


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


def blend_examples() -> Iterator[Examples]:
    rng = np.random.default_rng(3)
    for clean, noisy, rates in noisy_pictures(3, photographs=0.88, bilevel=0):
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
        usual_error = np.mean(errors[mask] ** 2) + 2  # so that every picture counts as it does in a mean PSNR
        for channel in np.flatnonzero(mask.any((1, 2))):
            inputs, unit = blend_inputs(steered, textured, mask, basis, channel)
            importance = unit**2 / usual_error
            chance = np.sqrt(importance, dtype=float) + 0.02
            picked = rng.choice(len(unit), min(len(unit), 1200 // len(clean)), p=chance / chance.sum())
            target = errors[channel][mask[channel]] / (unit + 1e-6)
            yield inputs.table(picked), np.clip(target[picked], -20, 20), (importance / chance * chance.mean())[picked]


def gather(examples: Iterator[Examples]) -> Examples:
    parts, count = [], 0
    while count < EXAMPLES:
        parts.append(next(examples))
        count += len(parts[-1][0])
    table, targets, importance = (np.concatenate(column).astype(np.float32) for column in zip(*parts, strict=True))
    return table, targets, importance


def train(name: str) -> list[Layer]:
    if name == "blend":
        return fit(*gather(blend_examples()), squared_slope, (48, 24), STEPS)
    stage = int(name.removeprefix("extremes")) - 1
    return fit(*gather(detector_examples(stage)), logistic_slope, (64, 32) if stage else (32, 16), STEPS)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        arrays = {}
        for k, (weights, biases) in enumerate(train(name)):
            arrays |= {f"weights{k}": weights, f"biases{k}": biases}
        np.savez_compressed(Path(restore.__file__).parent / f"image/weights/{name}.npz", **arrays)
        print(f"wrote {name}", flush=True)
