"""The plots of `recover-signal`: the original, the measurements, what was recovered, and the convergence curve."""

import io
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

_MOST_POINTS, _ERROR_GAIN = 8000, 5
GREY, BLUE, ORANGE = "0.35", "tab:blue", "tab:orange"


def signal_plot(
    truth: np.ndarray | None,
    measured: np.ndarray,
    recovered: np.ndarray,
    history: Sequence[tuple[int, float]] | None,
    *,
    tol: float,
    format: str = "png",
) -> bytes:
    """Draw a panel for each. NaN in `measured` marks the gaps of a recording. Of several signals, one is drawn."""
    gaps = np.isnan(_as_columns(measured))
    column = int((gaps.any(axis=0) & ~gaps.all(axis=0)).argmax())
    if history is None:  # of many decays, most are only noise
        column = int(np.nan_to_num(abs(_as_columns(measured))).sum(axis=0).argmax())
    which = f", signal {column + 1} of {gaps.shape[1]}" if gaps.shape[1] > 1 else ""
    count = 2 + (truth is not None) + (history is not None)
    figure = Figure(figsize=(9, 0.4 + 2 * count), layout="constrained")
    panels = list(figure.subplots(count))
    if history is not None:
        _draw_convergence(panels.pop(), history, tol)
    *above, middle, below = panels
    if truth is not None:
        _draw(above[0], _as_columns(truth)[:, column], "Original" + which, GREY)
        below.sharey(above[0])
    _draw(middle, _as_columns(measured)[:, column], "Measurements" + which, GREY)
    shown = _draw(below, _as_columns(recovered)[:, column], "Recovered" + which, BLUE)
    if gaps.any():
        middle.set_xlim(below.get_xlim())
        _dots(below, np.where(gaps[:, column], shown, np.nan), ORANGE, "filled")
        below.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0, borderaxespad=0.2)
    return _saved(figure, format)


def picture_plot(panels: dict[str, np.ndarray], *, format: str = "png") -> bytes:
    """Draw the pictures on one grey scale, the last one's. If that is the "Original", draw the error too."""
    panels = {title: _as_plane(values) for title, values in panels.items()}
    *_, before, last = [None, *panels.values()]
    assert last is not None
    low, high = min(np.quantile(last, 0.001), 0), np.quantile(last, 0.999)
    if "Original" in panels:
        panels[f"Error × {_ERROR_GAIN}"] = low + _ERROR_GAIN * abs(last * 1.0 - before)
    height = 3.6 * float(np.clip(len(last) / last.shape[1], 0.3, 2))
    figure = Figure(figsize=(3.6 * len(panels), height + 0.4), layout="constrained")
    for axes, (title, values) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        axes.imshow(values, "gray", vmin=0 if values.dtype == bool else low, vmax=1 if values.dtype == bool else high)
        axes.set_title(title, loc="left")
        axes.set_axis_off()
    return _saved(figure, format)


def _as_plane(values: np.ndarray) -> np.ndarray:
    """The first of several pictures."""
    plane = values.reshape(-1, *values.shape[-2:])[0]
    return abs(plane) if plane.dtype.kind == "c" else plane


def _saved(figure: Figure, format: str) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=format, dpi=120)
    return stream.getvalue()


def _as_columns(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, 1) if values.ndim < 2 or len(values) == 1 else values


def _draw(axes: Axes, values: np.ndarray, title: str, colour: str) -> np.ndarray:
    """Returns the real numbers that were drawn."""
    if values.dtype.kind == "c":
        values, title = np.abs(values), f"{title} (magnitude)"
    values = values.astype(float)
    if np.isnan(values).any():
        _dots(axes, values, colour)
    elif 2 * np.count_nonzero(values) < len(values) <= _MOST_POINTS:
        axes.vlines(np.flatnonzero(values), 0, values[values != 0], color=colour, linewidth=0.9)
        axes.axhline(0, color=colour, linewidth=0.6)
    else:
        axes.plot(*thinned(values), color=colour, linewidth=0.7)
    axes.set_xlim(-0.5, len(values) - 0.5)
    axes.set_title(title, loc="left")
    return values


def _dots(axes: Axes, values: np.ndarray, colour: str, label: str | None = None) -> None:
    axes.plot(*thinned(values), ".", color=colour, markersize=3 if len(values) < 2000 else 1, label=label)


def thinned(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest of each stretch of a long signal, so that no spike is lost."""
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values)), values
    starts = np.arange(0, len(values), math.ceil(2 * len(values) / _MOST_POINTS))
    extremes = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    return starts.repeat(2), np.column_stack(extremes).ravel()


def _draw_convergence(axes: Axes, history: Sequence[tuple[int, float]], tol: float) -> None:
    axes.set_title("Convergence", loc="left")
    axes.set(xlabel="Iteration", ylabel="Relative duality gap", yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if history:
        iterations, gaps = zip(*history, strict=True)
        axes.plot(iterations, np.maximum(gaps, 1e-16), color=BLUE, marker="o" if len(gaps) < 40 else "", markersize=4)
    else:
        axes.set_ylim(tol / 10, 1)
        axes.text(0.5, 0.5, "no iteration was needed", ha="center", transform=axes.transAxes)
    axes.axhline(tol, color=GREY, linestyle="--", linewidth=0.8, label="tolerance")
    axes.legend(loc="center left", frameon=False)
    axes.grid(alpha=0.3)
