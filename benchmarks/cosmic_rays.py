"""Recall on real exposures beside astroscrappy: of real tracks that are planted in them, and of their own hits."""

import argparse
import sys
from pathlib import Path

import numpy as np
from astropy.io import fits
from astroscrappy import detect_cosmics
from scipy import ndimage

from restore.image.pipeline import repair_pages
from restore.image.sensor.channel import RING, Channel
from restore.image.sensor.noise_model import SAMPLES, NoiseModel, fit_noise
from restore.options import Options
from restore.origin import Origin

sys.path.append(str(Path(__file__).resolve().parents[1]))
from training.frames.faults import load_tracks

SIDE = 640
PIXELS_FOR_EACH_TRACK = 4000
HIT, REPAIRED = 8, 5  # deviations


def planted(rng: np.random.Generator, tracks: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """In deviations of the noise. A track's highest pixel has 10 to 300."""
    charge = np.zeros(shape)
    for k in rng.integers(len(tracks), size=charge.size // PIXELS_FOR_EACH_TRACK):
        track = tracks[k] / tracks[k].max() * 10 * 30 ** rng.random()
        place = charge[rng.integers(shape[0]) :, rng.integers(shape[1]) :][: len(track), : track.shape[1]]
        place += track[: len(place), : place.shape[1]]
    return charge


def cleaned(frame: np.ndarray, noise: NoiseModel) -> list[np.ndarray]:
    """By restore with no flags, by restore when asked, and by astroscrappy, which is told the fitted noise."""
    ours = [
        repair_pages(frame, Options(damage=damage, workers=1), origin=Origin(exposure=True)).image
        for damage in (None, "tracks,spikes")
    ]
    deviation = float(noise.deviation(np.array(noise.level)))
    gain = noise.gain or deviation / 10
    mask, theirs = detect_cosmics((frame - noise.level) / gain, readnoise=deviation / gain, satlevel=np.inf)
    return [*ours, np.where(mask, theirs * gain + noise.level, frame)]


def measure(path: Path, tracks: list[np.ndarray]) -> list[float]:
    frame = fits.getdata(path).astype(np.float32)
    frame = frame[*(slice(max(side - SIDE, 0) // 2, (side + SIDE) // 2) for side in frame.shape)]
    noise, ground = fit_noise(*Channel(frame).sample(SAMPLES, RING)), ndimage.median_filter(frame, 5)
    deviation = noise.deviation(ground)
    charge = planted(np.random.default_rng(0), tracks, frame.shape) * np.median(deviation)
    hit, apart = charge > HIT * deviation, ~ndimage.binary_dilation(charge > 0, iterations=3)
    results = cleaned((frame + charge).astype(np.float32), noise)
    recalls = [np.mean((abs(result - frame) < REPAIRED * deviation)[hit]) for result in results]
    _, ours, theirs = ((frame - result > HIT * deviation) & apart for result in results)
    counts = [np.count_nonzero(own) for own in (ours & theirs, ours & ~theirs, theirs & ~ours)]
    print(f"| {path.stem} |", *(f"{share:.0%} |" for share in recalls), *(f"{count} |" for count in counts), flush=True)
    return recalls


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="FITS files of one exposure each")
    parser.add_argument("catalogue", type=Path, help="imSim's data/cosmic_rays_itl_2017.fits.gz")
    arguments = parser.parse_args()
    tracks = load_tracks(arguments.catalogue)[1::2]  # the network was trained on the others
    print("| Exposure | No flags | Asked | astroscrappy | Own hits: both | restore alone | astroscrappy alone |")
    recalls = [measure(path, tracks) for path in sorted(arguments.folder.glob("*.fits"))]
    print("| Mean |", *(f"{share:.0%} |" for share in np.mean(recalls, 0)))


if __name__ == "__main__":
    main()
