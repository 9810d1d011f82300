"""The picture of one file of signals in a web page: the trace with its repairs marked, and the largest close up."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_MOST_SIGNALS, _MOST_MARKS, _AROUND = 4, 4000, 40


@dataclass(frozen=True)
class SignalPreview:
    plot: bytes
    size: tuple[int, int]  # samples, signals
    marked_share: float


def make_signal_preview(before: np.ndarray, after: np.ndarray, mask: np.ndarray, names: Sequence[str]) -> SignalPreview:
    """Of the columns of these arrays, those with the most marked samples are drawn."""
    from matplotlib.figure import Figure

    from restore.report.signal_plot import BLUE, GREY, ORANGE, thinned

    shown = np.sort(np.argsort(-np.count_nonzero(mask, axis=0), kind="stable")[:_MOST_SIGNALS])
    figure = Figure(figsize=(10, 0.4 + 2 * len(shown)), layout="constrained")
    for column, (whole, close) in zip(
        shown, figure.subplots(len(shown), 2, width_ratios=(3, 1), squeeze=False), strict=True
    ):
        old, new, marks = (
            before[:, column].astype(float),
            after[:, column].astype(float),
            np.flatnonzero(mask[:, column]),
        )
        heights = np.where(np.isfinite(old[marks]), old[marks], new[marks])
        whole.plot(*thinned(old), color=GREY, linewidth=0.5)
        whole.plot(*thinned(new), color=BLUE, linewidth=0.7)
        some = slice(None, None, 1 + len(marks) // _MOST_MARKS)
        whole.plot(marks[some], heights[some], ".", color=ORANGE, markersize=4)
        whole.set_title(names[column], loc="left", parse_math=False)
        whole.margins(x=0)
        middle = marks[np.nan_to_num(np.abs(old - new)[marks]).argmax()] if len(marks) else len(old) // 2
        near = np.arange(max(0, middle - _AROUND), min(len(old), middle + _AROUND))
        close.plot(near, old[near], color=GREY, linewidth=0.7)
        close.plot(near, new[near], color=BLUE, linewidth=1.2)
        close.plot(marks[np.isin(marks, near)], heights[np.isin(marks, near)], ".", color=ORANGE)
        close.locator_params(axis="x", nbins=3)
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=110)
    return SignalPreview(stream.getvalue(), mask.shape, float(mask.mean()))
