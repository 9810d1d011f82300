"""One file's part of the page: the slider, the crop, the mask and the convergence curve."""

import math
from collections.abc import Sequence

from restore.report.cells import Row, cell, heading
from restore.report.html.markup import picture, text
from restore.report.html.previews import Preview
from restore.report.signal_preview import SignalPreview

_FACTS = (
    "status",
    "damage",
    "suspected",
    "method",
    "kind",
    "detector",
    "density",
    "psnr_noisy",
    "psnr",
    "ssim",
    "iterations",
    "converged",
)
_PLOT_LEFT, _PLOT_RIGHT, _PLOT_TOP, _PLOT_BOTTOM = 62, 252, 10, 138


def card(index: int, record: Row, preview: Preview | SignalPreview) -> str:
    facts = {heading(key): cell(key, record.get(key)) for key in _FACTS} | {"size": "{} × {}".format(*preview.size)}
    listed = "".join(f"<div><dt>{text(name)}<dd>{text(value)}</div>" for name, value in facts.items() if value)
    return (
        f'<article id="preview-{index}" tabindex="-1"><h3>{text(record.get("input"))}</h3>'
        f'<dl class="facts">{listed}</dl><div class="views">{_views(preview)}</div></article>\n'
    )


def _views(preview: Preview | SignalPreview) -> str:
    if isinstance(preview, SignalPreview):
        caption = "Before in grey, after in blue. Dots mark the samples that were found; the largest is shown close up."
        return _figure("trace", picture(preview.plot, "The signal"), caption)
    return f'{_overview(preview)}<div class="details">{_crop(preview)}{_curve(preview.curve)}</div>{_mask(preview)}'


def _figure(kind: str, content: str, caption: str) -> str:
    return f'<figure class="{kind}">{content}<figcaption>{text(caption)}</figcaption></figure>'


def _overview(preview: Preview) -> str:
    before, after = preview.overview
    notes = []
    if preview.emphasised:
        notes.append("Rare changed pixels are drawn larger than life.")
    if preview.stretched_to:
        notes.append("Contrast is raised: black is {:.5g} and white {:.5g}.".format(*preview.stretched_to))
    if before == after:
        return _figure("overview", picture(before, "The picture", preview.overview_size), " ".join(notes))
    slider = (
        f'<div class="slider">{picture(after, "After", preview.overview_size)}'
        f"{picture(before, 'Before', preview.overview_size)}"
        '<input type="range" value="50" step="2" autocomplete="off" aria-label="Share of the picture shown as before">'
        '<span class="handle"></span></div>'
    )
    usage = "Before on the left, after on the right. Drag, or use the arrow keys."
    return _figure("overview", slider, " ".join([usage, *notes]))


def _crop(preview: Preview) -> str:
    left, top, width, height = preview.crop_box
    before, after = preview.crop
    if before == after:
        return _figure("crop", picture(before, "Detail", (width, height)), f"1:1 from x = {left}, y = {top}")
    pair = picture(before, "Detail before", (width, height)) + picture(after, "Detail after", (width, height))
    return _figure("crop", pair, f"Before and after at 1:1, from x = {left}, y = {top}")


def _mask(preview: Preview) -> str:
    if not preview.marked_share:
        return ""
    caption = f"Mask: {cell('density', preview.marked_share)} of samples"
    return _figure("mask", picture(preview.mask, "Mask", preview.overview_size), caption)


def _curve(points: Sequence[tuple[int, float]]) -> str:
    if len(points) < 2:
        return ""
    steps, values = zip(*points, strict=True)
    low, high = min(values), max(values)
    logarithmic = low > 0 and high > 20 * low
    heights = [math.log(value) for value in values] if logarithmic else values
    line = zip(_spread(steps, _PLOT_LEFT, _PLOT_RIGHT), _spread(heights, _PLOT_BOTTOM, _PLOT_TOP), strict=True)
    corners = " ".join(f"{x:.1f},{y:.1f}" for x, y in line)
    labels = (
        _label(_PLOT_LEFT - 5, _PLOT_TOP + 4, f"{high:.3g}")
        + _label(_PLOT_LEFT - 5, _PLOT_BOTTOM, f"{low:.3g}")
        + _label(_PLOT_LEFT + 4, _PLOT_BOTTOM + 15, steps[0])
        + _label(_PLOT_RIGHT, _PLOT_BOTTOM + 15, steps[-1])
    )
    plot = (
        f'<svg viewBox="0 0 260 160" role="img" aria-label="From {values[0]:.3g} to {values[-1]:.3g}">'
        f'<path d="M{_PLOT_LEFT} {_PLOT_TOP}V{_PLOT_BOTTOM}H{_PLOT_RIGHT}"/>'
        f'<polyline points="{corners}"/>{labels}</svg>'
    )
    return _figure("curve", plot, "Convergence by iteration" + (", log scale" if logarithmic else ""))


def _spread(values: Sequence[float], start: float, end: float) -> list[float]:
    low, span = min(values), (max(values) - min(values)) or 1.0
    return [start + (end - start) * (value - low) / span for value in values]


def _label(x: int, y: int, content: object) -> str:
    return f'<text x="{x}" y="{y}">{content}</text>'
