"""The papers' first phase as a detector: the adaptive median filter, with a window that suits the page."""

import numpy as np

from restore.image.findings import Detector, Findings, Page
from restore.image.levels import WHITE
from restore.image.papers.amf import adaptive_median, estimate_density, window_for


def median_detector(page: Page, density: float | None, window: int | None) -> tuple[Detector, float]:
    """The detector and the density, which unless stated is that of the noisiest channel."""
    if density is None:
        estimates = [[estimate_density(plane == 0, plane == WHITE) for plane in patch] for patch in page.patches()]
        density = float(np.median(estimates, axis=0).max())
    width = window or window_for(density)

    def detector(planes: np.ndarray) -> Findings:
        masks, filtered = zip(*(adaptive_median(plane, width) for plane in planes), strict=True)
        return Findings(np.stack(masks), np.stack(filtered))

    return detector, density
