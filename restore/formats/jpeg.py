"""JPEG, including the multi-picture files that phones and cameras write."""

import io
import re
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from restore.formats.picture import Colour, Header, Input, Metadata, Picture, Resolution, without_warnings
from restore.formats.pillow_images import decode, metadata_in, save_options, to_image

_QUALITY = 95
_COLOURS: dict[str, Colour] = {"L": "grey", "RGB": "rgb", "CMYK": "cmyk"}
_UNITS_PER_INCH = {1: 1.0, 2: 2.54}
_END_OF_IMAGE = b"\xff\xd9"
_END_OF_SCAN = re.compile(rb"\xff+[^\x00\xd0-\xd7\xff]")
"""Any marker but a stuffed byte or a restart."""
_PADDINGS = (b"\xfe" * 256, b"\xaa" * 256, b"\x55" * 256)
"""Several, since any one may happen to decode like the zeros that libjpeg assumes for missing bits."""
_UNDERSTOOD_SEGMENTS = (
    *(b"JFIF", b"JFXX", b"Exif", b"http://ns.adobe.com/xap/", b"ICC_PROFILE", b"MPF"),
    *(b"Photoshop", b"Adobe", b"Ducky"),
)


class _JpegDetails(NamedTuple):
    photoshop_segments: bytes
    """APP13, where captions and keywords are kept."""


def inspect(file: Input) -> Header:
    return _header(_open(file.stream))


def read(file: Input) -> Picture:
    stream = file.stream
    image = _open(stream)
    _header(image).check_size(file.max_pixels)
    scan_start = stream.tell()
    stream.seek(0)
    content = stream.read()
    samples = _whole_samples(content, scan_start, "progressive" in image.info)
    tables = [np.reshape(steps, (8, 8)) for _, steps in sorted(image.quantization.items())]
    colour, metadata = _COLOURS[image.mode], _metadata(image, _trailer(content, scan_start))
    return Picture(samples, colour, format="jpeg", lossy=True, quantization=tables or None, metadata=metadata)


def write(picture: Picture, stream: BinaryIO, workers: int) -> list[str]:
    metadata = picture.metadata
    options = save_options(metadata)
    if metadata.resolution:
        options["dpi"] = metadata.resolution[:2]
    if isinstance(metadata.native, _JpegDetails):
        options["extra"] = metadata.native.photoshop_segments
    encoded = io.BytesIO()  # given a file, Pillow would encode it all in one call that Ctrl-C cannot stop
    to_image(picture).save(encoded, "JPEG", quality=_QUALITY, subsampling="4:4:4", **options)
    stream.write(encoded.getbuffer())
    return ["JPEG is lossy, so clean samples changed too; write .png or .tif to keep them"]


def degrade(picture: Picture) -> np.ndarray:
    """The samples that `write` leaves."""
    encoded = io.BytesIO()
    write(picture, encoded, 1)
    return _samples_of(encoded.getvalue())


def _open(stream: BinaryIO) -> JpegImageFile:
    with without_warnings():
        return JpegImageFile(stream)


def _samples_of(content: bytes) -> np.ndarray:
    image = _open(io.BytesIO(content))
    return decode(image, image.mode)[0]


def _whole_samples(content: bytes, scan_start: int, is_progressive: bool) -> np.ndarray:
    """Decode the file, unless its first scan is cut short.

    libjpeg silently makes up the rest of such a scan, in mid-grey. A picture may be grey in truth, or lack nothing
    but its end mark; then more data at the end of the scan changes nothing.
    """
    has_end = content.find(_END_OF_IMAGE, scan_start) >= 0
    if not has_end:
        if is_progressive:
            raise EOFError
        is_zero_filled = content.endswith(bytes(8))  # as by an interrupted download
        content = (content.rstrip(b"\0") if is_zero_filled else content) + _END_OF_IMAGE
    samples = _samples_of(content)
    is_suspect = not has_end or set(samples[0, -1, -1].tolist()) <= {127, 128}
    if is_suspect and (end := _END_OF_SCAN.search(content, scan_start)):
        padded = (content[: end.start()] + padding + content[end.start() :] for padding in _PADDINGS)
        if not all(np.array_equal(_samples_of(variant), samples) for variant in padded):
            raise EOFError
    return samples


def _trailer(content: bytes, position: int) -> bytes:
    """What follows the picture's end mark, without padding. `position` lies in a scan."""
    while marker := _END_OF_SCAN.search(content, position):
        position = marker.end()
        if marker[0].endswith(_END_OF_IMAGE):
            return content[position:].strip(b"\0\xff\r\n ")
        position += int.from_bytes(content[position : position + 2])
    return b""


def _header(image: JpegImageFile) -> Header:
    return Header("jpeg", 1, image.height, image.width, len(image.mode), np.dtype(np.uint8))


def _metadata(image: JpegImageFile, trailer: bytes) -> Metadata:
    metadata = metadata_in(image.info)
    x, y = image.info.get("jfif_density", (1, 1))
    density = Resolution.of(x, y, _UNITS_PER_INCH.get(image.info.get("jfif_unit", 0)))
    photoshop = [data for marker, data in image.applist if marker == "APP13"]
    others = {marker for marker, data in image.applist if marker != "COM" and not data.startswith(_UNDERSTOOD_SEGMENTS)}
    notices = [f"the JPEG's private data ({', '.join(sorted(others))}) was dropped"] if others else []
    if "mp" in image.info:
        notices.append("the JPEG's further pictures (preview, depth or gain map, other views) were dropped")
    if trailer and ("mp" not in image.info or not trailer.endswith(_END_OF_IMAGE)):
        notices.append("the data after the JPEG's picture, such as a motion photo's video, was dropped")
    return replace(
        metadata,
        comment=b"\n".join(data.rstrip(b"\0") for marker, data in image.applist if marker == "COM") or None,
        resolution=density or metadata.resolution,
        native=_JpegDetails(b"".join(b"\xff\xed" + (len(data) + 2).to_bytes(2) + data for data in photoshop)),
        native_names=("IPTC and Photoshop data",) * bool(photoshop),
        notices=tuple(notices),
    )
