"""A bad-pixel map from many frames of one detector."""

import numpy as np

from restore.errors import RestoreError


class PersistentPixels:
    """Counts how often each sample was flagged, in memory that does not grow with the number of frames."""

    def __init__(self) -> None:
        self.frames = 0
        self._votes: np.ndarray = np.zeros((0, 0, 0), np.uint32)

    def add(self, mask: np.ndarray) -> None:
        """Count a mask of the shape (pages, H, W, C). Each page is a frame."""
        if not self.frames:
            self._votes = np.zeros(mask.shape[1:], np.uint32)
        if mask.shape[1:] != self._votes.shape:
            raise RestoreError(f"this frame is {_size(mask.shape[1:])}, but the first was {_size(self._votes.shape)}")
        for frame in mask:
            self._votes += frame.astype(bool, copy=False)
        self.frames += len(mask)

    def mask(self) -> np.ndarray:
        """The samples flagged in more than half of the frames, as (1, H, W, C)."""
        return (self._votes > self.frames // 2)[None]


def _size(shape: tuple[int, ...]) -> str:
    height, width, channels = shape
    return f"{width}×{height}" + (f" with {channels} channels" if channels > 1 else "")
