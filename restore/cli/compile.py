"""`restore compile`: compile every kernel ahead, by running a small job of each kind.

The jobs follow the tables of kinds and methods. tests/cli/test_compile.py fails if they miss a kernel.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import click
import numpy as np

import restore
from restore.cli.command import examples
from restore.image.kinds import KINDS as PICTURE_KINDS
from restore.options import METHODS
from restore.series.kinds import KINDS as SIGNAL_KINDS

_SIDE, _MEASURED_SIDE, _LENGTH = 96, 32, 8000  # enough samples for every search to run

Job = Callable[[], Any]


@click.command(epilog=examples("restore compile"))
def command() -> None:
    """Compile now what jobs would compile at their first use.

    For servers, containers and clusters. The code is for this processor, and is kept in the package's folder, in the
    user's cache, or where NUMBA_CACHE_DIR says.
    """
    from tqdm import tqdm

    start = time.perf_counter()
    for job in tqdm(list(jobs()), unit="jobs", leave=False, disable=None):
        job()
    click.echo(f"All kernels are compiled, after {time.perf_counter() - start:.0f} s.", err=True)


def jobs() -> Iterator[Job]:
    rng = np.random.default_rng(0)
    yield from _picture_jobs(rng)
    yield from _signal_jobs(rng)
    yield from _measurement_jobs(rng)


def _picture_jobs(rng: np.random.Generator) -> Iterator[Job]:
    """A kernel has machine code for each type of sample that it is given."""
    rows, columns, channels = np.indices((_SIDE, _SIDE, 3))
    scene = 0.5 + 0.3 * np.sin(rows / 9 + channels) * np.cos(columns / 7) + rng.normal(0, 0.01, rows.shape)
    for (dtype, top), colours in product([("u1", 255), ("u2", 65535), ("f4", 1), ("f8", 1)], (scene[..., 0], scene)):
        clean = (top * colours).astype(dtype)
        sparse, dense, random = (
            restore.add_noise(clean, density, kind=kind, seed=0, value_range=(0, top))
            for density, kind in ((0.02, "salt-pepper"), (0.9, "salt-pepper"), (0.1, "random"))
        )
        yield from (partial(restore.denoise, image) for image in (clean, sparse, dense, random))
        yield from (partial(restore.denoise, random, damage=word) for word in PICTURE_KINDS)
        yield from (partial(restore.denoise, dense, method=method, max_iter=2) for method in METHODS)
        yield partial(restore.denoise, np.stack([clean, sparse, clean]), across_frames=True)
        yield partial(restore.denoise, sparse, grain=True)
        yield partial(restore.denoise, random, damage="spikes,tracks", nodata=sparse != clean)


def _signal_jobs(rng: np.random.Generator) -> Iterator[Job]:
    tone = np.sin(np.arange(_LENGTH) / 9) + rng.normal(0, 0.01, _LENGTH)
    for dtype in ("i2", "f4", "f8"):
        signal = restore.add_noise((10_000 * tone).astype(dtype), 0.01, seed=0).clip(-9000, 9000)
        signal[1000:1020] = 0
        yield from (partial(restore.denoise, signal, damage=word) for word in (None, *SIGNAL_KINDS))
    yield partial(restore.fill_gaps, np.where(rng.random(_LENGTH) < 0.1, np.nan, tone)[:500])


def _measurement_jobs(rng: np.random.Generator) -> Iterator[Job]:
    picture = np.outer(*[np.hanning(_MEASURED_SIDE)] * 2)
    rows = np.arange(_MEASURED_SIDE)[:, np.newaxis] % 4 != 3
    yield partial(restore.recover_kspace, rows * np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(picture))))
    matrix = rng.normal(size=(picture.size // 4, picture.size))
    yield partial(restore.recover_signal, matrix, matrix @ picture.ravel(), shape=(_MEASURED_SIDE, _MEASURED_SIDE))
    yield partial(restore.denoise, (255 * picture).astype(np.uint8), blur="gaussian:1")
