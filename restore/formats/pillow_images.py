"""Move samples between Pillow's images and arrays."""

from typing import Any

import numpy as np
from PIL import Image

from restore.formats.exif import JPEG_PREFIX, exif_to_write, orientation_in, parse_exif, resolution_in
from restore.formats.picture import Metadata, Picture, row_bands


def decode(image: Image.Image, mode: str, pages: int = 1) -> tuple[np.ndarray, tuple[float, ...] | None]:
    """(pages, height, width, channels) in `mode`, and each page's milliseconds if there are several."""
    pixels = np.empty((pages, image.height, image.width, len(mode)), np.uint8)
    durations = []
    for index, page in enumerate(pixels):
        image.seek(index)
        for rows in row_bands(pixels):  # exporting it whole would take two more copies
            band = image.crop((0, rows.start, image.width, rows.stop))
            page[rows] = np.atleast_3d(np.asarray(band if band.mode == mode else band.convert(mode)))
        durations.append(float(image.info.get("duration", 0)))
    return pixels, tuple(durations) if pages > 1 else None


def to_image(picture: Picture, page: int = 0) -> Image.Image:
    """One page as L, RGB, CMYK or, with any alpha, RGBA."""
    _, height, width, _ = picture.samples.shape
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}[picture.colour] + "A" * (picture.alpha is not None)
    pixels: Any = np.ascontiguousarray(picture.pixels(page))
    image = Image.frombuffer(mode, (width, height), pixels, "raw", mode, 0, 1)
    return image.convert("RGBA") if mode == "LA" else image


def metadata_in(info: dict[Any, Any]) -> Metadata:
    """What Pillow reports in the same way for every format."""
    exif = info["exif"].removeprefix(JPEG_PREFIX) if info.get("exif") else None
    tags, layout = parse_exif(exif)
    return Metadata(
        icc_profile=info.get("icc_profile") or None,
        resolution=resolution_in(tags, layout),
        exif=exif,
        orientation=orientation_in(tags, layout),
        xmp=info.get("xmp") or None,
        comment=info.get("comment") or None,
    )


def save_options(metadata: Metadata) -> dict[str, Any]:
    """The inverse of `metadata_in`, as arguments for `Image.save`."""
    exif = exif_to_write(metadata)
    options = {
        "icc_profile": metadata.icc_profile,
        "exif": exif and JPEG_PREFIX + exif,
        "xmp": metadata.xmp,
        "comment": metadata.comment,
    }
    return {name: value for name, value in options.items() if value}


def merged_frames_notice(written: int, picture: Picture) -> list[str]:
    """Pillow's encoders join frames that repeat, and add up their durations."""
    return (
        [f"repeated frames were joined, leaving {written} of {len(picture.samples)}"]
        if written < len(picture.samples)
        else []
    )
