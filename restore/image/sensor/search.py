"""The verdict on each kind of fault in an instrument's frame, and the one repairer for all of them."""

from dataclasses import replace

import numpy as np

from restore.image.findings import Findings, fill
from restore.image.kinds import Patch, Region, Study
from restore.image.levels import to_dtype
from restore.image.pages import Page
from restore.image.sensor.faults import Marks
from restore.image.sensor.frame import Frame
from restore.options import Options
from restore.results import Verdict

_SHARP_SCENE = (
    "its own peaks are as sharp as a sensor's faults, so any but the plainest faults were left. "
    "With several frames, --across-frames finds zingers and detect --persistent finds hot pixels."
)


class Search:
    def __init__(self, page: Page, options: Options) -> None:
        self._page = page = page.copy()
        self._frames = [Frame(page, number, options) for number in range(page.samples.shape[2])]

    def study(self, word: str) -> Study:
        frames, origin, notices = self._frames, self._page.origin, []
        if word == "lines":
            is_certain = is_suspected = any(frame.bad_lines for frame in frames)
        else:
            is_certain = any(_has(frame.certain_marks, word) for frame in frames)
            is_suspected = is_certain or any(_has(frame.sure_marks, word) for frame in frames)
            is_certain &= not (origin.georeferenced or origin.palette)  # a map's sharp points are things on the ground
            if self._page.neighbours:
                is_certain |= word == "spikes"
            elif any(frame.has_sharp_points and not frame.is_asked for frame in frames):
                notices.append(_SHARP_SCENE)
        verdict = Verdict.CERTAIN if is_certain else Verdict.SUSPECTED if is_suspected else Verdict.ABSENT
        return Study(verdict, self._repair, notices=tuple(notices), period=frames[0].period)

    def _repair(self, region: Region) -> Patch:
        kinds, estimates = zip(*(frame.repaired(region.window, region.kinds) for frame in self._frames), strict=True)
        planes = np.array(estimates)
        free = ~np.isnan(planes) & (region.repaired is None or ~region.repaired)
        masks = {word: np.array([own[word] for own in kinds]) & free for word in kinds[0]}
        found = np.logical_or.reduce(list(masks.values()))
        if region.options.method != "auto":
            patch = fill(region, next(iter(masks)), Findings(found))
            return replace(patch, masks=patch.masks | masks)
        values = region.samples.copy()
        values[found] = to_dtype(planes[found].astype(np.float64), values.dtype)
        return Patch(masks, values)


def _has(marks: Marks, word: str) -> bool:
    return bool(np.any(marks.is_track == (word == "tracks")))
