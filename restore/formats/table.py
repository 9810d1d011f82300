"""The table of image formats. Light to import: a format's own module is loaded when a file needs it.

A reader module has ``inspect(file) -> Header`` and ``read(file) -> Picture``, which take a `picture.Input`. A writer
module has ``write(picture, stream, workers)``, which may return notices, and ``degrade(picture)`` if it changes
samples. Their errors give the cause alone, and `images` adds the file's name.
"""

import re
from dataclasses import dataclass, replace

from restore.errors import RestoreError

SIGNATURE_BYTES = 8200
"""How much of a file is needed to tell its format. HDF5 may begin with a block of the user's."""
_ANY_NUMBER = 2**16


@dataclass(frozen=True)
class Capacity:
    """What a format can hold. None stands for anything."""

    metadata: tuple[str, ...] = ()
    """Fields of `picture.Metadata`."""
    dtypes: tuple[str, ...] | None = ("uint8",)
    colours: tuple[str, ...] | None = ("grey", "rgb")
    extra_channels: int = 1
    stacks: bool = False
    unlike_pages: bool = False
    longest_side: int = 2**31 - 1
    shades: bool = True
    partial_alpha: bool = True
    premultiplied: bool = False
    any_range: bool = False
    """Whether it records the highest possible sample, whatever that is."""
    nodata_kinds: str = ""
    """NumPy's kinds of sample for which it can declare a value to mean no reading."""
    longest_metadata: int | None = None
    """In bytes, for EXIF, XMP and the comment."""
    dots_per_inch: tuple[float, float] | None = None
    """The bounds of a resolution, if it must be an absolute one."""
    grey_profile: bool = True
    """False if grey may be stored as RGB, which a grey ICC profile does not describe."""


@dataclass(frozen=True)
class Format:
    name: str
    label: str
    """What messages call it."""
    extensions: tuple[str, ...]
    """The usual one first."""
    signature: bytes | None
    """A regular expression for the first bytes."""
    reader: str
    writer: str
    holds: Capacity
    streams: bool = False
    """Whether pages are read and written a few at a time."""
    container: bool = False
    """Whether a file holds named arrays, of which none need be a picture."""
    on_request: bool = False
    """Whether it is lossy or limited as a rule, and so is written only when the user names it."""
    degrades: bool = False
    alpha_is_guessed: bool = False
    also_named: str | None = None
    """A format whose extensions suit this one too."""


_TAGS = ("icc_profile", "resolution", "exif", "xmp", "comment")
_INTEGERS = ("uint8", "uint16")
_ARRAYS = Capacity((), None, None, _ANY_NUMBER, stacks=True, premultiplied=True)
_PNM = Capacity(("comment",), _INTEGERS, extra_channels=0, stacks=True, any_range=True)
_PGM = replace(_PNM, colours=("grey",))
_PBM = replace(_PGM, dtypes=("uint8",), shades=False, any_range=False)
_FITS = Format(
    "fits",
    "FITS",
    (".fits", ".fit", ".fts", ".fits.fz", ".fit.fz", ".fz"),
    rb"SIMPLE  =",
    "fits.reader",
    "fits.writer",
    replace(_ARRAYS, metadata=("comment",), unlike_pages=True, premultiplied=False, nodata_kinds="iu"),
    streams=True,
    container=True,
)

_TABLE = (
    Format(
        "png",
        "PNG",
        (".png", ".apng"),
        rb"\x89PNG",
        "png.reader",
        "png.writer",
        Capacity((*_TAGS, "durations"), _INTEGERS),
    ),
    Format(
        "tiff",
        "TIFF",
        (".tif", ".tiff", ".btf", ".tf8"),
        rb"II[*+]\0|MM\0[*+]",
        "tiff.reader",
        "tiff.writer",
        replace(_ARRAYS, metadata=_TAGS, unlike_pages=True, nodata_kinds="iuf"),
        streams=True,
    ),
    Format(
        "jpeg",
        "JPEG",
        (".jpg", ".jpeg", ".jpe", ".jfif"),
        rb"\xff\xd8\xff",
        "pillow.jpeg",
        "pillow.jpeg",
        Capacity(
            _TAGS,
            colours=("grey", "rgb", "cmyk"),
            extra_channels=0,
            longest_side=65500,
            longest_metadata=65500,
            dots_per_inch=(0.5, 65535),
        ),
        on_request=True,
        degrades=True,
    ),
    Format(
        "bmp",
        "BMP",
        (".bmp",),
        rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0",
        "pillow.bmp",
        "pillow.bmp",
        Capacity(("icc_profile", "resolution"), dots_per_inch=(0, float("inf")), grey_profile=False),
    ),
    Format(
        "gif",
        "GIF",
        (".gif",),
        rb"GIF8[79]a",
        "pillow.gif",
        "pillow.gif",
        Capacity(("comment", "durations"), longest_side=65535, partial_alpha=False),
        on_request=True,
        degrades=True,
    ),
    Format(
        "webp",
        "WebP",
        (".webp",),
        rb"RIFF....WEBP",
        "pillow.webp",
        "pillow.webp",
        Capacity(("icc_profile", "exif", "xmp", "durations"), longest_side=16383, grey_profile=False),
        on_request=True,
    ),
    Format("pbm", "PBM", (".pbm",), rb"P[14][\s#]", "netpbm", "netpbm", _PBM, also_named="pnm"),
    Format("pgm", "PGM", (".pgm",), rb"P[25][\s#]", "netpbm", "netpbm", _PGM, also_named="pnm"),
    Format("ppm", "PPM", (".ppm",), rb"P[36][\s#]", "netpbm", "netpbm", _PNM, also_named="pnm"),
    Format("pnm", "PNM", (".pnm",), None, "netpbm", "netpbm", _PNM),
    Format("npy", "NPY", (".npy",), rb"\x93NUMPY", "npy", "npy", _ARRAYS, streams=True, alpha_is_guessed=True),
    _FITS,
    replace(_FITS, name="fits.gz", extensions=(".fits.gz", ".fit.gz", ".fts.gz"), signature=rb"\x1f\x8b\x08"),
    Format(
        "hdf5",
        "HDF5",
        (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".nx", ".nx5", ".cxi"),
        rb"(|.{512}|.{1024}|.{2048}|.{4096}|.{8192})\x89HDF\r\n\x1a\n",
        "hdf5.reader",
        "hdf5.writer",
        Capacity((), None, ("grey", "rgb", "cmyk"), 0, stacks=True, unlike_pages=True, nodata_kinds="iuf"),
        streams=True,
        container=True,
    ),
)

FORMATS = {format.name: format for format in _TABLE}
_BY_EXTENSION = {extension: format for format in _TABLE for extension in format.extensions}
IMAGE_EXTENSIONS = frozenset(_BY_EXTENSION)
"""In lower case, with the dot."""
USUAL_EXTENSIONS = tuple(format.extensions[0] for format in _TABLE)


def format_for_extension(extension: str) -> str:
    """The format that an extension such as ``.JPG`` or ``tif`` names."""
    try:
        return _BY_EXTENSION["." + extension.lower().removeprefix(".")].name
    except KeyError:
        usual = ", ".join(USUAL_EXTENSIONS)
        raise RestoreError(f"{extension!r} names no image format. Choose from: {usual}.") from None


def extension_suits(extension: str, format: str) -> bool:
    """Whether a file of `format` is rightly named with `extension`."""
    named = _BY_EXTENSION.get(extension.lower())
    return named is not None and named.name in (format, FORMATS[format].also_named)


def names_container(extension: str) -> bool:
    named = _BY_EXTENSION.get(extension.lower())
    return named is not None and named.container


def format_of_content(start: bytes) -> str | None:
    """The format of the file whose first `SIGNATURE_BYTES` are `start`, or None."""
    return next((row.name for row in _TABLE if row.signature and re.match(row.signature, start, re.DOTALL)), None)


def result_extension(own: str, format: str, channels: int) -> str:
    """For the result of a file of `format` that is named with `own`: the extension of a format that loses nothing."""
    if FORMATS[format].on_request:
        format = "tiff" if channels == 4 else "png"
    return own if extension_suits(own, format) else FORMATS[format].extensions[0]


def mask_extension(pages: int, channels: int) -> str:
    """The extension of a format that holds a mask of so many pages and channels."""
    return ".png" if pages == 1 and channels in (1, 3) else ".tif"
