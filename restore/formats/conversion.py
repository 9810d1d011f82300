"""Fit a picture to a format: refuse what would lose samples, and say what metadata is lost."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from restore.formats.exif import parse_exif, resolution_in
from restore.formats.orientation import as_displayed, swaps_axes
from restore.formats.pages import Pages, mapped
from restore.formats.picture import CannotHold, Picture, Resolution
from restore.formats.table import FORMATS, Capacity, Format

_METADATA_NAMES = {
    "icc_profile": "ICC profile",
    "resolution": "resolution",
    "exif": "EXIF",
    "xmp": "XMP",
    "comment": "comment",
    "durations": "frame timing",
}
_COLOUR_NAMES = {"rgb": "colour", "cmyk": "CMYK", "lab": "L*a*b*"}


def fit(picture: Picture, format: Format) -> tuple[Picture, list[str]]:
    """`picture` as the writer of `format` takes it, and notices of what is lost on the way."""
    is_copy = format.container and _is_native(picture, format)  # the source file holds it, so its copy does
    cause = None if is_copy else _obstacle_in_shape(picture, format)
    if cause is None and not format.streams:
        picture = picture.loaded()
    parts = picture.parts()
    notices = [notice for part in parts for notice in part.metadata.cautions + part.metadata.notices]
    if is_copy:
        return picture, list(dict.fromkeys(notices))
    if cause := cause or next(filter(None, (_obstacle_in_values(part, format.holds) for part in parts)), None):
        choice = ", or choose one picture with --dataset" if picture.further and picture.name else ""
        raise CannotHold(f"{format.label} cannot hold {cause}. Write a .tif file instead{choice}.")
    for step in (_fit_alpha, _fit_range, _fit_metadata, _fit_orientation):
        parts = [step(part, format, notices) for part in parts]
    return Picture.joined(parts), list(dict.fromkeys(notices))


def _is_native(picture: Picture, format: Format) -> bool:
    return picture.format is not None and FORMATS[picture.format].writer == format.writer


def _obstacle_in_shape(picture: Picture, format: Format) -> str | None:
    capacity, parts = format.holds, picture.parts()
    kinds = {(part.samples.shape[1:], part.samples.dtype, part.bilevel, part.extra_channels) for part in parts}
    if picture.further and not capacity.unlike_pages and (len(kinds) > 1 or not format.streams):
        return "pages that differ in size or type" if len(kinds) > 1 else f"{len(parts)} pictures"
    for part in parts:
        pages, height, width, channels = part.samples.shape
        if capacity.dtypes is not None and part.samples.dtype.name not in capacity.dtypes:
            return f"{part.samples.dtype.name} samples"
        if capacity.colours is not None and part.colour not in capacity.colours:
            return _COLOUR_NAMES.get(part.colour, f"{channels} bands")
        if pages > 1 and not capacity.stacks and not (part.metadata.durations and "durations" in capacity.metadata):
            return f"{pages} pages"
        if max(height, width) > capacity.longest_side:
            return f"a side of more than {capacity.longest_side} pixels"
    return None


def _obstacle_in_values(picture: Picture, capacity: Capacity) -> str | None:
    if not capacity.shades and not _is_black_and_white(picture.samples):
        return "shades of grey"
    extra = picture.extra_channels
    if extra > capacity.extra_channels and not (extra == 1 and _is_opaque(picture)):
        return "transparency" if extra == 1 else f"{extra} extra channels"
    if extra and not capacity.partial_alpha and not _is_black_and_white(picture.alpha):
        return "partial transparency"
    return None


def _fit_alpha(picture: Picture, format: Format, notices: list[str]) -> Picture:
    if picture.alpha is None:
        return picture
    if not format.holds.extra_channels:
        notices.append(f"{format.label} cannot hold the alpha channel, which is all opaque; it was dropped")
        return replace(picture, alpha=None)
    if format.holds.premultiplied or not picture.premultiplied or _is_opaque(picture):
        return picture
    notices.append(f"{format.label} cannot hold premultiplied colours; they were divided by alpha")
    dtype = picture.samples.dtype

    def straight(start: int, stop: int) -> np.ndarray:
        samples, alpha = picture.samples[start:stop], picture.alpha[start:stop][..., :1]
        if dtype.kind == "f":
            return samples / np.where(alpha > 0, alpha, 1)
        top = np.iinfo(dtype).max
        return np.rint(samples * (np.float32(top) / np.maximum(alpha, 1))).clip(0, top).astype(dtype)

    pages = Pages(picture.samples.shape, dtype, straight)
    return replace(picture, samples=pages if format.streams else pages[:], premultiplied=False)


def _fit_range(picture: Picture, format: Format, notices: list[str]) -> Picture:
    if picture.declared_range and format.name != picture.format and not format.holds.any_range:
        low, high = picture.declared_range
        notices.append(f"{format.label} does not record the range {low} to {high}; the values were kept unscaled")
    return picture


def _fit_metadata(picture: Picture, format: Format, notices: list[str]) -> Picture:
    metadata = picture.metadata
    present = [field for field in _METADATA_NAMES if getattr(metadata, field)]
    dropped = [field for field in present if not _holds(picture, format.holds, field)]
    lost = [_METADATA_NAMES[field] for field in dropped]
    if not _is_native(picture, format):
        lost += metadata.native_names
        lost += ["the mask of the samples that have no data"] * (picture.absent is not None)
        is_declarable = picture.samples.dtype.kind in format.holds.nodata_kinds
        if picture.nodata is not None and not math.isnan(picture.nodata) and not is_declarable:
            lost.append(f"that {picture.nodata:.10g} means no data")
    if picture.format is None and metadata.placement and metadata.placement.writer != format.writer:
        lost.append(metadata.placement.label)
    if lost:
        notices.append(f"dropped what {format.label} cannot hold: {', '.join(lost)}")
    return replace(picture, metadata=replace(metadata, **dict.fromkeys(dropped)))  # type: ignore[arg-type]


def _holds(picture: Picture, capacity: Capacity, field: str) -> bool:
    value = getattr(picture.metadata, field)
    if field not in capacity.metadata:
        in_exif = field == "resolution" and "exif" in capacity.metadata
        return in_exif and value == resolution_in(*parse_exif(picture.metadata.exif))
    if field in ("exif", "xmp", "comment") and capacity.longest_metadata:
        return len(value) <= capacity.longest_metadata
    if field == "resolution" and (bounds := capacity.dots_per_inch):
        return value.absolute and bounds[0] < min(value.x, value.y) <= max(value.x, value.y) < bounds[1]
    return field != "icc_profile" or capacity.grey_profile or value[16:20] != b"GRAY"


def _fit_orientation(picture: Picture, format: Format, notices: list[str]) -> Picture:
    orientation, resolution = picture.metadata.orientation, picture.metadata.resolution
    if orientation == 1 or "exif" in format.holds.metadata:
        return picture
    notices.append(f"{format.label} cannot hold an orientation; the pixels were turned upright")
    if resolution and swaps_axes(orientation):
        resolution = Resolution(resolution.y, resolution.x, resolution.absolute)
    turned = picture.mapped(partial(mapped, change=partial(as_displayed, orientation=orientation)))
    return replace(turned, metadata=replace(picture.metadata, orientation=1, resolution=resolution))


def _is_opaque(picture: Picture) -> bool:
    alpha = picture.alpha
    top = np.iinfo(alpha.dtype).max if alpha.dtype.kind == "u" else None
    return top is not None and all(alpha[page : page + 1].min() == top for page in range(len(alpha)))


def _is_black_and_white(samples: np.ndarray) -> bool:
    return np.count_nonzero(samples) == np.count_nonzero(samples == 255)
