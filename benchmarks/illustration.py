"""Draw the README's picture. Its real frames and its scan are those that astropy and matplotlib install."""

import warnings
from pathlib import Path

import astropy
import matplotlib.pyplot as plt
import numpy as np
from astropy.io import fits
from matplotlib.cbook import get_sample_data
from PIL import Image
from timing import SAMPLE

import restore

TARGET = Path(__file__).parents[1] / "docs" / "before-after.png"


def frame(name: str, unit: int, part: tuple[slice, slice]) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
    with warnings.catch_warnings(action="ignore"):
        noisy = fits.getdata(Path(astropy.__file__).parent / name, unit).astype(np.float32)
    restored = restore.denoise(noisy, damage="tracks,spikes").image
    middle, spread = np.median(restored), restored.std()
    return noisy[part], restored[part], (middle - 4 * spread, middle + 12 * spread)


def scan() -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
    """A real slice, of whose Fourier transform a quarter is kept."""
    with get_sample_data("s1045.ima.gz") as file:
        picture = np.frombuffer(file.read(), ">u2").reshape(256, 256).astype(float)
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(picture), norm="ortho"))
    kspace *= (np.random.default_rng(0).random(kspace.shape) < 0.245) | np.pad(np.ones((20, 20), bool), 118)
    plain = abs(np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace), norm="ortho")))
    part = np.s_[15:235, 15:235]
    return plain[part], restore.recover_kspace(kspace).x[part], (0, picture.max())


def main() -> None:
    photo = np.array(Image.open(SAMPLE.with_name("chelsea.specks.jpg")))
    panels = {
        "Real hot pixels": frame("nddata/tests/data/sip-wcs.fits", 0, np.s_[:, :50]),
        "Real cosmic rays (Hubble)": frame("io/fits/tests/data/test0.fits", 1, np.s_[8:32, :24]),
        "Added specks, rescaled": (photo[40:280, 40:280], restore.denoise(photo).image[40:280, 40:280], (0, 255)),
        "MRI from 25% of k-space": scan(),
    }
    figure, axes = plt.subplots(2, 4, figsize=(10, 5.2), layout="constrained")
    for (title, (*pictures, (low, high))), column in zip(panels.items(), axes.T, strict=True):
        for picture, panel in zip(pictures, column, strict=True):
            panel.imshow(picture, "gray", vmin=low, vmax=high, interpolation="nearest")
            panel.set(xticks=[], yticks=[])
        column[0].set_title(title)
    axes[0, 0].set_ylabel("Before", size="large")
    axes[1, 0].set_ylabel("After", size="large")
    figure.savefig(TARGET, dpi=100)


if __name__ == "__main__":
    main()
