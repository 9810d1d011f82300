"""The papers' image methods against SciPy's 5×5 median filter, on one thread, with detection included."""

import sys
from functools import partial

from scipy import ndimage
from timing import best_seconds, grey_picture, picture_path, report

import restore

GOALS = {"hcgn": 2, "cgcg": 2, "cgcg-hs": 2, "cgcg-hs2": 2, "cgcg-hz": 2, "ihcgpb": 1.5, "ittprp": 1.5, "amf": 2}
MOST_SLOWDOWN = 5


def main() -> int:
    clean = grey_picture(picture_path(__doc__))
    noisy, noisier = (restore.add_noise(clean, density, seed=0) for density in (0.6, 0.9))
    peer = best_seconds(partial(ndimage.median_filter, noisy, size=5))
    print(f"{clean.shape[1]}x{clean.shape[0]}: the median filter takes {1000 * peer:.0f} ms at 60% noise")
    met = []
    for method, goal in GOALS.items():
        denoise = partial(restore.denoise, method=method, workers=1)
        at_60, at_90 = (best_seconds(partial(denoise, image)) for image in (noisy, noisier))
        met.append(report(f"{method} at 60% ({1000 * at_60:.0f} ms): speed against the filter", peer / at_60, goal))
        slowdown = f"{method} at 90% ({1000 * at_90:.0f} ms): time against 60%"
        met.append(report(slowdown, at_90 / at_60, MOST_SLOWDOWN, at_most=True))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
