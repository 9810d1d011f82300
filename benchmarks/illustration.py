"""Draw the README's picture: a photograph, a scan, a telescope's frame and a sound, before and after, with no flags."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import soundfile
from frames import exposure, stored
from kinds import blobs
from PIL import Image
from skimage import data
from timing import SAMPLE

import restore

TARGET = Path(__file__).parents[1] / "docs" / "before-after.png"


def main() -> None:
    page = np.array(Image.fromarray(data.page()).resize((768, 382), Image.BICUBIC))
    pictures = {
        "A rescaled JPEG": (np.array(Image.open(SAMPLE.with_name("chelsea.specks.jpg"))), np.s_[40:280, 40:280]),
        "A speckled scan": (blobs(page, 0)[0], np.s_[10:250, 330:570]),
        "Cosmic rays among stars": (stored(np.add(*exposure(1.2, 512))), np.s_[:160, :160]),
    }
    figure, axes = plt.subplots(2, 4, figsize=(10, 5.2), layout="constrained")
    for (title, (noisy, part)), column in zip(pictures.items(), axes.T, strict=False):
        low, high = (0, 255) if noisy.dtype == np.uint8 else np.quantile(noisy, (0.001, 0.99))
        for picture, panel in zip((noisy, restore.denoise(noisy).image), column, strict=True):
            panel.imshow(picture[part], "gray", vmin=low, vmax=high, interpolation="nearest")
        column[0].set_title(title)
    sound = soundfile.read(SAMPLE.with_name("notes.noisy.wav"))[0]
    for signal, panel in zip((sound, restore.denoise(sound).image), axes[:, 3], strict=True):
        panel.plot(signal[:2500], color="black", linewidth=0.6)
        panel.set(ylim=np.array([-1.1, 1.1]) * abs(sound[:2500]).max(), box_aspect=1)
    axes[0, 3].set_title("Clicks in a recording")
    for panel in axes.flat:
        panel.set(xticks=[], yticks=[])
    axes[0, 0].set_ylabel("Before", size="large")
    axes[1, 0].set_ylabel("After", size="large")
    figure.savefig(TARGET, dpi=100)


if __name__ == "__main__":
    main()
