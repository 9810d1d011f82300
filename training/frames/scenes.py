"""Made-up light for instrument frames, in electrons, with the `Source` that its sharp peaks count as."""

from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage, special

from restore.image.sensor.outliers import Source

SIDE = 128
_FULL_WIDTH = 2.355  # deviations of a Gaussian
_BAYER = np.array([[0, 1], [1, 2]])


class Scene(NamedTuple):
    light: np.ndarray
    source: Source
    period: int = 1
    well: float = np.inf
    """The charge at which a pixel is full."""


def log_uniform(rng: np.random.Generator, low: float, high: float, size: int | None = None) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def random_scene(rng: np.random.Generator, photographs: list[Image.Image]) -> Scene:
    sky = log_uniform(rng, 1, 1e4)
    if rng.random() < 0.22:
        return _photograph(rng, photographs)
    makers = _stars, _crowd, _spectra, _filaments, _clouds, _blank
    scene = makers[rng.choice(len(makers), p=(0.44, 0.06, 0.17, 0.13, 0.08, 0.12))](rng, np.sqrt(sky + 20))
    light = scene.light + sky * np.exp(rng.choice([0, 0.1, 0.7]) * _field(rng, rng.uniform(3, 15)))
    if rng.random() < 0.15:  # an overscan, or the edge of a slit
        np.rot90(light, rng.integers(4))[: rng.integers(2, 40), rng.choice([0, 30]) :] = sky * rng.random() / 2
    if rng.random() < 0.2:
        light += rng.normal(0, rng.uniform(0, 1.5), SIDE).clip(-1) * np.sqrt(sky)
    light = np.rot90(light.clip(0), rng.integers(4))
    return scene._replace(light=light, well=scene.well + 2 * sky)


def _field(rng: np.random.Generator, width: float) -> np.ndarray:
    field = ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE)), width, truncate=3)
    return field / field.std()


def _blank(rng: np.random.Generator, noise: float) -> Scene:
    return Scene(np.zeros((SIDE, SIDE)), Source.SMOOTH)


def gaussians(
    places: np.ndarray, fluxes: np.ndarray, widths: np.ndarray | float, *, sampled: bool = False
) -> np.ndarray:
    """Gaussians at (2, n) places, summed over each pixel or else `sampled` at its centre."""
    offsets, widths = np.arange(SIDE + 1) - places[..., None], np.broadcast_to(widths, places.shape)[..., None]
    if sampled:
        rows, columns = np.exp(-((offsets[..., :-1] / widths) ** 2) / 2) / (np.sqrt(2 * np.pi) * widths)
    else:
        rows, columns = np.diff(special.ndtr(offsets / widths))
    return (fluxes * rows.T) @ columns


def _stars(rng: np.random.Generator, noise: float) -> Scene:
    """Some with wings, speckles, diffraction spikes or trails, beside a few galaxies. Full pixels may bleed."""
    full_width, count = log_uniform(rng, 0.7, rng.choice([2.2, 5])), int(log_uniform(rng, 6, 120))
    width, has_wings = full_width / _FULL_WIDTH, rng.random() < 0.5
    places, sampled = rng.uniform(0, SIDE, (2, count)), full_width > 1.3 and rng.random() < 0.3
    places = np.rint(places) if sampled and rng.random() < 0.5 else places
    fluxes = noise * (1 + 6 * width**2) * log_uniform(rng, 3, log_uniform(rng, 100, 3e4), count)
    widths = width * np.exp(rng.normal(0, 0.06, (2, 1)))
    light = gaussians(places, fluxes, widths, sampled=sampled)
    if has_wings:
        light += gaussians(places, fluxes * rng.uniform(0.15, 0.6), widths * rng.uniform(2, 3) + 0.1)
        light += gaussians(places, fluxes * rng.uniform(0.03, 0.2), widths * rng.uniform(5, 9))
        for offset in rng.normal(0, 2 + 2 * width, (rng.choice([0, 8]), 2, 1)):
            light += gaussians(places + offset, fluxes * rng.uniform(0, 0.01), widths)
    if rng.random() < 0.25:
        way, is_trail = rng.normal(size=(2, 1)), rng.random() < 0.4 and full_width > 1.5
        way /= np.hypot(*way)
        for step in np.arange(0.5, rng.uniform(1, 8), 0.7) if is_trail else np.arange(-12, 12.1):
            for turned in [way] if is_trail else [way, way[::-1] * [[1], [-1]]]:
                light += gaussians(places + step * turned, fluxes * (1 if is_trail else 0.01 / (2 + abs(step))), widths)
    centres, sizes = rng.uniform(0, SIDE, (2, 3)), log_uniform(rng, 0.5, 2, 3) * rng.uniform(0.7, 1.4, (2, 3))
    galaxies = noise * log_uniform(rng, 30, 1e4, 3) * (rng.random(3) < 0.4)
    for k in range(3):
        light += gaussians(centres, galaxies * 2.5**k, np.hypot(sizes * 2.2**k, width))
    well = light.max() * log_uniform(rng, 0.005, 0.8) + 60 * noise if rng.random() < 0.35 else np.inf
    if rng.random() < 0.7:
        _bleed(light, well)
    source = Source.SMOOTH if full_width > 2 else Source.STAR if has_wings or full_width > 1.5 else Source.POINT
    return Scene(light, source, well=well)


def _crowd(rng: np.random.Generator, noise: float) -> Scene:
    """A field so thick with undersampled stars that they blend."""
    count = int(log_uniform(rng, 300, 3000))
    fluxes = noise * log_uniform(rng, 2, 30) / rng.uniform(1e-3, 1, count) ** rng.uniform(0.7, 1.2)
    return Scene(gaussians(rng.uniform(0, SIDE, (2, count)), fluxes, rng.uniform(0.2, 0.55)), Source.POINT)


def _clouds(rng: np.random.Generator, noise: float) -> Scene:
    """Small clouds, roofs or glints, which keep to parts of the ground and are sampled more finely than they vary."""
    fine = _field(rng, rng.uniform(0.2, 0.9))
    cover = fine + rng.uniform(0, 0.7) * _field(rng, 2) + rng.uniform(0.5, 1.3) * _field(rng, rng.uniform(4, 12))
    ground = log_uniform(rng, 0.3, 10) * np.exp(0.5 * cover / cover.std())
    things = np.maximum(cover / cover.std() - rng.uniform(0.8, 2.6), 0) ** rng.uniform(0.7, 2)
    return Scene(noise * (ground + log_uniform(rng, 30, 1000) * things), Source.DETAIL)


def _bleed(light: np.ndarray, well: float) -> None:
    """The charge that a pixel cannot hold runs both ways along its column."""
    spare = np.maximum(light - well, 0) / 2
    if spare.any():
        for rows in (range(SIDE), range(SIDE)[::-1]):
            carried = np.zeros(SIDE)
            for y in rows:
                carried += spare[y]
                taken = np.clip(well - light[y], 0, carried)
                light[y] += taken
                carried -= taken
        light[light >= well] *= 10  # so that they stay full, whatever sky and noise are added


def _spectra(rng: np.random.Generator, noise: float) -> Scene:
    """Sky lines across a slit, and the traces of objects along it with their emission lines."""
    width, (y, x) = log_uniform(rng, 0.6, 2.2), np.indices((SIDE, SIDE))
    light = np.zeros((SIDE, SIDE))
    for across, along, count in ((x, y, rng.integers(14)), (y, x, rng.integers(5))):
        bent = across + rng.normal(0, 0.03) * along
        for place in rng.uniform(0, SIDE, count):
            strength = np.exp(rng.choice([0, 0.3]) * _field(rng, 1.5 * width)[0]) if across is y else 1
            light += noise * log_uniform(rng, 2, 1000) * strength * np.exp(-(((bent - place) / width) ** 2) / 2)
    light += gaussians(rng.uniform(0, SIDE, (2, 4)), noise * log_uniform(rng, 30, 5000, 4), width + 0.2)
    return Scene(light, Source.SMOOTH)


def _filaments(rng: np.random.Generator, noise: float) -> Scene:
    """Powder rings and membranes, some of them beaded."""
    width, light = log_uniform(rng, 0.35, 1.4), np.zeros((SIDE, SIDE))
    for _ in range(rng.integers(3, 7)):
        bends = rng.normal(0, 0.01) + rng.choice([0, 0.06]) * rng.standard_normal(500)
        turns = rng.uniform(0, 7) + bends.cumsum()
        path = 0.5 * np.cumsum([np.sin(turns), np.cos(turns)], 1)
        beads = np.exp(rng.choice([0, 0.3, 1.2]) * rng.standard_normal(len(turns)))
        fluxes = noise * width * log_uniform(rng, 4, 600) * beads
        light += gaussians(path - path[:, 250:251] + rng.uniform(0, SIDE, (2, 1)), fluxes, width, sampled=width > 0.4)
    return Scene(light, Source.DETAIL if width < 0.8 else Source.SMOOTH)


def _photograph(rng: np.random.Generator, photographs: list[Image.Image]) -> Scene:
    """In grey, or through a colour mosaic."""
    source, side = photographs[rng.integers(len(photographs))], int(SIDE * rng.choice([1, 1, 2]))
    left, top = (rng.integers(length - side + 1) for length in source.size)
    crop = np.asarray(source.crop((left, top, left + side, top + side)))[:: side // SIDE, :: side // SIDE] / 255
    blur, period = rng.choice([0, 0, 0.5, 0.8, 1.5]), rng.choice([1, 2, 4], p=(0.55, 0.38, 0.07))
    light = ndimage.gaussian_filter(crop, (blur, blur, 0)) ** rng.choice([1, 2.2]) * rng.uniform(0.4, 1, 3)
    y, x = np.indices((SIDE, SIDE)) * 2 // period % 2
    light = log_uniform(rng, 100, 3e4) * (0.01 + np.take_along_axis(light, _BAYER[y, x, None], 2)[..., 0])
    well = np.quantile(light, rng.uniform(0.9, 1)) if rng.random() < 0.2 else np.inf
    return Scene(light, Source.DETAIL if blur < 0.8 else Source.SMOOTH, int(period), well)
