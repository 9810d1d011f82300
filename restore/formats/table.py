"""The table of formats, for pictures and signals. Light to import: a format's module is loaded when a file needs it.

For pictures, a reader module has ``inspect(file) -> Header`` and ``read(file) -> Picture``, which take a
`picture.Input`. A writer module has ``write(picture, stream, workers)``, which may return notices, and
``degrade(picture)`` if it changes samples.

For signals and matrices, a reader module has ``read(file) -> Loaded``, which takes a `signals.read.SignalInput`. A
writer module has ``write(loaded, stream, extension)``, which may return notices, and ``check(loaded, extension)`` if
there is anything that it cannot hold.

Their errors give the cause alone, and the caller adds the file's name.
"""

import re
from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType
from typing import Any

from restore.data import PICTURES, SIGNALS
from restore.errors import RestoreError
from restore.formats.text import decode_text

SIGNATURE_BYTES = 8200
"""How much of a file is needed to tell its format. HDF5 may begin with a block of the user's."""
_ANY_NUMBER = 2**16
_ROW_OF_NUMBERS = re.compile(r"(^|[,;\t |\"])[-+]?[\d.,]*\d\S*[\s,;|\"]*$", re.MULTILINE)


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
    writer: str | None
    holds: Capacity = Capacity()
    """Of pictures."""
    data: str = PICTURES
    """PICTURES or SIGNALS. A format that holds both has an entry for each."""
    claims: bytes | None = None
    """The first bytes by which it takes a file that has the signature of a picture too."""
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
    result: str | None = None
    """The format of its results, if it is not written itself and PNG or NPY would not do."""


def _of_pictures(
    label: str, extensions: str, signature: bytes | None, module: str, holds: Capacity, **more: Any
) -> Format:
    """It is named by its usual extension. A `module` that ends in a dot is a folder with a reader and a writer."""
    reader, writer = (f"{module}reader", f"{module}writer") if module.endswith(".") else (module, module)
    name = extensions.split()[0].removeprefix(".")
    return replace(Format(name, label, tuple(extensions.split()), signature, reader, writer, holds), **more)


def _of_signals(name: str, label: str, extensions: str, signature: bytes | None, module: str, **more: Any) -> Format:
    module = f"signals.{module}"
    return replace(Format(name, label, tuple(extensions.split()), signature, module, module, data=SIGNALS), **more)


def _of_sound(name: str, label: str, extensions: str, signature: bytes, **more: Any) -> Format:
    writer = None if "result" in more else "signals.sound_writer"
    return _of_signals(name, label, extensions, signature, "sound", writer=writer, streams=True, **more)


_TAGS = ("icc_profile", "resolution", "exif", "xmp", "comment")
_INTEGERS = ("uint8", "uint16")
_WITH_CMYK = ("grey", "rgb", "cmyk")
_ARRAYS = Capacity((), None, None, _ANY_NUMBER, stacks=True, premultiplied=True)
_PNM = Capacity(("comment",), _INTEGERS, extra_channels=0, stacks=True, any_range=True)
_PGM = replace(_PNM, colours=("grey",))
_PBM = replace(_PGM, dtypes=("uint8",), shades=False, any_range=False)
_JPEG_2000 = Capacity(("icc_profile", "xmp"), (*_INTEGERS, "int8", "int16"), _WITH_CMYK)
_JPEG_XL = Capacity(("exif", "xmp"), (*_INTEGERS, "float16", "float32"))
_DEEP_FLAC = rb"(ID3.*?)?fLaC.{16}[%s][\x80-\xff]" % re.escape(bytes(range(1, 256, 2)))  # of more than 24 bits
_TIFF = replace(_ARRAYS, metadata=_TAGS, unlike_pages=True, nodata_kinds="iuf")
_JPEG = Capacity(
    _TAGS, colours=_WITH_CMYK, extra_channels=0, longest_side=65500, longest_metadata=65500, dots_per_inch=(0.5, 65535)
)
_BMP = Capacity(("icc_profile", "resolution"), dots_per_inch=(0, float("inf")), grey_profile=False)
_GIF = Capacity(("comment", "durations"), longest_side=65535, partial_alpha=False)
_WEBP = Capacity(("icc_profile", "exif", "xmp", "durations"), longest_side=16383, grey_profile=False)
_FITS = replace(_ARRAYS, metadata=("comment",), unlike_pages=True, premultiplied=False, nodata_kinds="iu")
_HDF5 = Capacity((), None, _WITH_CMYK, 0, stacks=True, unlike_pages=True, nodata_kinds="iuf")
_HDF5_START = rb"(|.{512}|.{1024}|.{2048}|.{4096}|.{8192})\x89HDF\r\n\x1a\n"
_CONTAINER = {"streams": True, "container": True}
_LOSSY = {"on_request": True, "degrades": True}

_TABLE = (
    _of_pictures("PNG", ".png .apng", rb"\x89PNG", "png", Capacity((*_TAGS, "durations"), _INTEGERS)),
    _of_pictures("TIFF", ".tif .tiff .btf .tf8", rb"II[*+]\0|MM\0[*+]", "tiff.", _TIFF, name="tiff", streams=True),
    _of_pictures("JPEG", ".jpg .jpeg .jpe .jfif", rb"\xff\xd8\xff", "jpeg", _JPEG, name="jpeg", **_LOSSY),
    _of_pictures("BMP", ".bmp", rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0", "bmp", _BMP),
    _of_pictures("GIF", ".gif", rb"GIF8[79]a", "gif", _GIF, **_LOSSY),
    _of_pictures("WebP", ".webp", rb"RIFF....WEBP", "webp", _WEBP, on_request=True),
    _of_pictures("JPEG 2000", ".jp2 .jpf .jpx", rb"\0\0\0\x0cjP  ", "jpeg2000", _JPEG_2000),
    _of_pictures("JPEG 2000", ".j2k .j2c .jpc", rb"\xff\x4f\xff\x51", "jpeg2000", replace(_JPEG_2000, metadata=())),
    _of_pictures("JPEG XL", ".jxl", rb"\xff\x0a|\0\0\0\x0cJXL ", "jpegxl", _JPEG_XL),
    _of_pictures("AVIF", ".avif .avifs", rb"....ftyp(....){0,8}avi[fs]", "avif", Capacity(), writer=None),
    _of_pictures("PBM", ".pbm", rb"P[14][\s#]", "netpbm", _PBM, also_named="pnm"),
    _of_pictures("PGM", ".pgm", rb"P[25][\s#]", "netpbm", _PGM, also_named="pnm"),
    _of_pictures("PPM", ".ppm", rb"P[36][\s#]", "netpbm", _PNM, also_named="pnm"),
    _of_pictures("PNM", ".pnm", None, "netpbm", _PNM),
    _of_pictures("NPY", ".npy", rb"\x93NUMPY", "npy", _ARRAYS, streams=True, alpha_is_guessed=True),
    _of_pictures("FITS", ".fits .fit .fts .fits.fz .fit.fz .fz", rb"SIMPLE  =", "fits.", _FITS, **_CONTAINER),
    _of_pictures("FITS", ".fits.gz .fit.gz .fts.gz", rb"\x1f\x8b\x08", "fits.", _FITS, **_CONTAINER),
    _of_pictures(
        "HDF5", ".h5 .hdf5 .hdf .he5 .nxs .nx .nx5 .cxi", _HDF5_START, "hdf5.", _HDF5, name="hdf5", **_CONTAINER
    ),
    _of_signals(
        "vector",
        "NPY",
        ".npy",
        rb"\x93NUMPY.{0,200}('descr': *'.c|'shape': *\(\d+, *(\d+ *)?\))",
        "numpy_files",
        claims=rb"\x93NUMPY.{0,200}('descr': *'.c|'shape': *\(\d+, *\))",  # complex values are no picture
    ),
    _of_signals("npz", "NPZ", ".npz", rb"PK\x03\x04", "numpy_files", container=True),
    _of_signals(
        "mat", "MATLAB", ".mat", rb"MATLAB|.{124}(\0\x01IM|\x01\0MI)", "matlab", claims=rb"MATLAB", container=True
    ),
    _of_signals("hdf5 array", "HDF5", ".h5 .hdf5", None, "matlab", writer=None, container=True),
    _of_signals("mtx", "Matrix Market", ".mtx .mm", rb"(?i)\W*%%matrixmarket", "matrix_market", writer=None),
    _of_signals("csv", "CSV", ".csv", None, "delimited"),
    _of_signals("tsv", "TSV", ".tsv", None, "delimited"),
    _of_signals("txt", "text", ".txt .dat", None, "delimited"),
    _of_sound("wav", "WAV", ".wav .bwf .rf64", rb"(RIFF|RIFX|RF64)....WAVE"),
    _of_sound("w64", "W64", ".w64", rb"riff.{20}wave"),
    _of_sound("aiff", "AIFF", ".aiff .aif .aifc", rb"FORM....AIF[FC]"),
    _of_sound("ogg", "Ogg", ".ogg .oga .opus", rb"OggS", result="wav"),
    _of_sound("mp3", "MP3", ".mp3", rb"ID3(?!.*fLaC)|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]", result="wav"),
    _of_sound("flac", "FLAC", ".flac", rb"ID3|fLaC"),
    _of_sound("deep flac", "FLAC", ".flac", _DEEP_FLAC, claims=_DEEP_FLAC, result="wav"),
)

TO_WAV = "Convert it with: ffmpeg -i FILE -c:a pcm_s24le FILE.wav"
TO_TIFF = "Develop it with: dcraw_emu -4 -T FILE"
# What is recognised and not read: what it is, its extensions, its signature, and what to do.
_UNREAD = (
    ("a DICOM file", ".dcm .dicom .ima", rb".{128}DICM", "Convert it with: dcm2pnm +on2 FILE FILE.png"),
    (
        "a camera's raw file",
        ".dng .cr2 .cr3 .crw .nef .nrw .arw .sr2 .orf .rw2 .raf .pef .srw .3fr .iiq .x3f",
        rb"II\*\0....CR|....ftypcrx |FUJIFILMCCD|IIR[OS]|IIU\0|FOVb",
        TO_TIFF,
    ),
    ("a PDF document", ".pdf", rb"%PDF-", "Take its pictures out with: pdfimages -png FILE page"),
    ("a HEIF picture", ".heic .heif", rb"....ftyp(hei[cxms]|mif1)", "Convert it with: heif-convert FILE FILE.png"),
    (
        "a sound of a kind that is not read",
        ".m4a .aac .wma .au .caf .ape .wv",
        rb"....ftypM4A |caff|\.snd|wvpk",
        TO_WAV,
    ),
    (
        "a video",
        ".mp4 .m4v .mov .avi .mkv .webm .mpg .mpeg .wmv .ogv .mts",
        rb"....(ftyp|moov)|RIFF....AVI |\x1aE\xdf\xa3|\0\0\x01\xba",
        "Take its frames out with: ffmpeg -i FILE frame%06d.png",
    ),
    ("a workbook", ".xlsx .xlsm .xlsb .xls .ods .numbers", rb"PK\x03\x04.*xl/workbook", "Save the sheet as CSV."),
    ("a Parquet or Arrow table", ".parquet .feather .arrow", rb"PAR1[\x00-\x1f]|ARROW1\0", "Save it as CSV."),
    ("an EDF recording", "", rb"(0 {7}|\xffBIOSEMI).{160}\d\d\.\d\d\.", "Save its signals as CSV."),
)

FORMATS = {format.name: format for format in _TABLE}
_NOUNS = {PICTURES: "image format", SIGNALS: "format of signals"}


def formats_of(data: str) -> list[Format]:
    return [format for format in FORMATS.values() if format.data == data]


def extensions_of(data: str) -> frozenset[str]:
    """In lower case, with the dot."""
    return frozenset(extension for format in formats_of(data) for extension in format.extensions)


def written_extensions(data: str) -> list[str]:
    """The usual one of each format that can be written."""
    return [format.extensions[0] for format in formats_of(data) if format.writer]


def named_by(extension: str, data: str = PICTURES) -> Format | None:
    """The format that an extension such as ``.JPG`` names."""
    extension = extension.lower()
    return next((row for row in FORMATS.values() if extension in row.extensions and row.data == data), None)


def format_for_extension(extension: str, data: str = PICTURES) -> str:
    """The format to write for an extension such as ``.JPG`` or ``tif``."""
    format = named_by("." + extension.removeprefix("."), data)
    if format is None or format.writer is None:
        cause = f"names no {_NOUNS[data]}" if format is None else f"names {format.label}, which is only read"
        raise RestoreError(f"{extension!r} {cause}. Choose from: {', '.join(written_extensions(data))}.")
    return format.name


def module_of(name: str | None) -> ModuleType:
    """A format's reader or writer."""
    return import_module(f"restore.formats.{name}")


def identify(start: bytes, extension: str = "", prefer: str = PICTURES) -> Format | None:
    """The format of the file whose first `SIGNATURE_BYTES` are `start`. Signals may be known by their extension too.

    `prefer` decides where a file could be either, as a matrix in NumPy's format could.
    """

    def rank(format: Format) -> tuple[bool, ...]:
        return _begins(start, format.claims), format.data == prefer, extension.lower() in format.extensions

    if matching := [format for format in FORMATS.values() if _begins(start, format.signature)]:
        return max(matching, key=rank)
    if named_by(extension, PICTURES):
        return None
    text = decode_text(start)
    is_table = "\0" not in text and _ROW_OF_NUMBERS.search(text)
    return named_by(extension, SIGNALS) or (FORMATS["csv"] if is_table else None)


def refuse_unread(start: bytes, extension: str) -> None:
    """Say how to convert a file of a kind that is recognised and not read. Some pass for a TIFF or a zip archive."""
    found = identify(start, extension)
    if (
        found
        and found.signature
        and _begins(start, found.signature)
        and (found.name not in ("tiff", "npz") or extension_suits(extension, found.name))
    ):
        return
    named = [kind for kind in _UNREAD if extension.lower() in kind[1].split()]
    for kind, _, _, advice in named or [kind for kind in _UNREAD if _begins(start, kind[2])]:
        raise RestoreError(f"it is {kind}. {advice}")


def _begins(start: bytes, pattern: bytes | None) -> bool:
    return bool(pattern and re.match(pattern, start, re.DOTALL))


def extension_suits(extension: str, format: str) -> bool:
    """Whether a file of `format` is rightly named with `extension`."""
    named = named_by(extension, FORMATS[format].data)
    return named is not None and named.name in (format, FORMATS[format].also_named)


def names_container(extension: str) -> bool:
    named = named_by(extension)
    return named is not None and named.container


def result_extension(own: str, format: str, channels: int = 1) -> str:
    """For the result of a file of `format` that is named with `own`: the extension of a format that loses nothing."""
    row = FORMATS[format]
    if row.data == SIGNALS and row.reader == FORMATS["csv"].reader:
        return own or ".csv"  # a logger's table keeps its extension, whatever that is
    if row.on_request or row.writer is None:
        format = row.result or ("vector" if row.data == SIGNALS else "tiff" if channels == 4 else "png")
    return own if extension_suits(own, format) else FORMATS[format].extensions[0]


def mask_extension(format: str, pages: int, channels: int) -> str:
    """The extension of a format that holds the mask of a file of `format`, with so many pages and channels."""
    if FORMATS[format].data == SIGNALS:
        return ".csv" if FORMATS[format].reader == FORMATS["csv"].reader else ".npy"
    return ".png" if pages == 1 and channels in (1, 3) else ".tif"
