"""Which tags of a TIFF page outlive its samples, and what they mean to other formats.

OME's XML points to directories by number and to the other files of a set by name. It is edited as text, so that all
else stays byte for byte.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape, unescape
from typing import NamedTuple

from tifffile import COMPRESSION

from restore.formats.exif import NESTED, Layout, Tag, build_exif, orientation_in, resolution_in
from restore.formats.picture import Metadata

DESCRIPTION, SOFTWARE, COLOUR_MAP, XMP, ICC_PROFILE = 270, 305, 320, 700, 34675
GEOREFERENCING = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
"""Pixel scale, tie points, transformation, the three tags of GeoTIFF's keys, and a satellite's camera model."""
FAX_SCHEMES = (COMPRESSION.CCITTRLE, COMPRESSION.CCITTFAX3, COMPRESSION.CCITTFAX4)

ENCODING = frozenset(
    {255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 288, 289, 292, 293, 317, 322, 323, 324, 325, 330}
    | {326, 327, 328, 338, 339, 347, 400, *range(512, 522), 529, 530, 531, 532, 32995, 32996, 32997, 32998, 50674}
)
"""Tags that say how the samples are stored, and are written anew."""

# Makers' blocks that point to other places in the file, and would point to nonsense in a copy.
_POINTING = {
    **dict.fromkeys([33628, 33629, 33630, 33631], "MetaMorph"),
    **dict.fromkeys([33560, 33471], "Olympus"),
    34361: "FluoView",
    34412: "Zeiss LSM",
    65426: "Hamamatsu",
}
# Lowest and highest sample, response curves and palette: wrong once a palette or a low depth is expanded.
_TIED_TO_DEPTH = (280, 281, 291, 301, COLOUR_MAP)
_DIRECTORY_TYPES = (13, 18)
# Document name, description, make, model, software, date, artist, computer and copyright.
_DESCRIPTIVE = {269, DESCRIPTION, 271, 272, SOFTWARE, 306, 315, 316, 33432, *NESTED}
_GEOMETRY = {274, 282, 283, 296}
# Kind of page, halftoning, statistics, page number and inks: nothing that a user would miss.
_INCIDENTAL = {254, 263, 280, 281, 297, 332, 334, 340, 341}
_NAMES = {
    **dict.fromkeys([*GEOREFERENCING, 42112, 42113], "GeoTIFF tags"),
    **dict.fromkeys([50838, 50839], "ImageJ metadata"),
    COLOUR_MAP: "the colour table",
    **dict.fromkeys([33723, 34377], "IPTC and Photoshop data"),
}
_REFERENCE = re.compile(rb"<(?:\w+:)?UUID\b[^>]*>\s*([^<\s]*)\s*</(?:\w+:)?UUID>")
_IMAGE = re.compile(rb"<(?:\w+:)?Image\s.*?</(?:\w+:)?Image>", re.DOTALL)
_TIFF_DATA = re.compile(rb"<(?:\w+:)?TiffData\b[^>]*>")
_DIRECTORY = re.compile(rb"(\sIFD\s*=\s*[\"'])(\d+)")
_FILE_NAME = re.compile(rb"(\s(?:FileName|MetadataFile)\s*=\s*)(\"[^\"]*\"|'[^']*')")
_BINARY_ONLY = re.compile(rb"<(?:\w+:)?BinaryOnly\b[^>]*>")
_COMPANION = re.compile(rb"MetadataFile\s*=\s*[\"'][^\"']*\.(ome|xml)[\"']", re.IGNORECASE)


@dataclass(frozen=True)
class PageDetails:
    tags: tuple[Tag, ...]
    compression: int = 8
    predictor: int = 2
    min_is_white: bool = False
    planar: bool = False
    tile: tuple[int, int] | None = None
    strip_rows: int | None = None
    holes: bool = False
    lookup_table: bool = False
    masked: bool = False
    """Whether a mask page tells which of its pixels are valid."""


class MapPlacement(NamedTuple):
    """A picture's GeoTIFF tags."""

    tags: tuple[Tag, ...]
    layout: Layout
    label: str = "the GeoTIFF tags, which a .tif mask keeps"
    writer: str = "tiff.writer"


@dataclass(frozen=True)
class TiffDetails:
    """What only a TIFF can take over from a TIFF."""

    layout: Layout
    """Kept, since private tags hold numbers in the file's byte order."""
    pages: tuple[PageDetails, ...]
    bits: int | None = None
    """Per sample, if they are packed more tightly than their type."""
    extra_samples: tuple[int, ...] = ()
    contiguous: bool = False
    """Whether the pages follow each other with no tags between, as ImageJ and memory maps need."""
    imagej: bool = False


def lasting_tags(
    tags: Sequence[Tag], is_expanded: bool, directories: Sequence[int]
) -> tuple[tuple[Tag, ...], list[str]]:
    """The tags that stay true in a copy that keeps `directories`, and notices of those that a user might miss."""
    kept, notices = [], []
    for tag in tags:
        if tag.code in ENCODING or (is_expanded and (tag.code in _TIED_TO_DEPTH or _is_shape(tag))):
            continue
        if tag.code in _POINTING or tag.type in _DIRECTORY_TYPES:
            maker = _POINTING.get(tag.code, f"tag {tag.code}")
            notices.append(f"the {maker} metadata cannot be moved to a new file and was dropped")
        elif is_ome(tag) and not is_one_of_set(tag.value):
            kept.append(tag._replace(value=standing_alone(tag.value, directories)))
        elif _is_shape(tag):
            kept.append(tag._replace(value=tag.value.replace(b'"truncated": true', b'"truncated": false')))
        else:
            kept.append(tag)
    return tuple(kept), notices


def metadata_of(details: TiffDetails, notices: Sequence[str]) -> Metadata:
    """Other formats get the first page's descriptive tags as EXIF."""
    tags, layout = details.pages[0].tags, details.layout
    values = {tag.code: tag.value for tag in tags}
    descriptive = [tag for tag in tags if tag.code in _DESCRIPTIVE and not _dialect(tag) and not _is_shape(tag)]
    has_exif = any(tag.code != SOFTWARE for tag in descriptive)
    carried = _DESCRIPTIVE | _GEOMETRY | _INCIDENTAL | {XMP, ICC_PROFILE}
    names = [_dialect(tag) for tag in tags]
    names += [_NAMES.get(tag.code, "other TIFF tags") for tag in tags if tag.code not in carried]
    placing = tuple(tag for tag in tags if tag.code in GEOREFERENCING)
    return Metadata(
        icc_profile=values.get(ICC_PROFILE),
        resolution=resolution_in(tags, layout),
        exif=build_exif(descriptive + [tag for tag in tags if tag.code in _GEOMETRY], layout) if has_exif else None,
        orientation=orientation_in(tags, layout),
        xmp=values.get(XMP),
        placement=MapPlacement(placing, layout) if placing else None,
        native=details,
        native_names=tuple(dict.fromkeys(filter(None, names))),
        notices=tuple(dict.fromkeys(notices)),
    )


def _dialect(tag: Tag) -> str:
    if tag.code == DESCRIPTION and tag.value.startswith(b"ImageJ="):
        return "ImageJ metadata"
    return "OME metadata" if is_ome(tag) else ""


def is_ome(tag: Tag) -> bool:
    return tag.code == DESCRIPTION and tag.value.rstrip(b"\0 \r\n").endswith(b"OME>")


def _is_shape(tag: Tag) -> bool:
    """Whether this is tifffile's note of an array's shape."""
    return tag.code == DESCRIPTION and tag.value.startswith(b'{"shape":')


def is_one_of_set(xml: bytes) -> bool:
    own, targets = _own_identifier(xml), set(_REFERENCE.findall(xml))
    return bool(targets - {own} if own else len(targets) > 1) or _BINARY_ONLY.search(xml) is not None


def has_companion(xml: bytes) -> bool:
    """Whether the set is described in a file that is no TIFF."""
    return _COMPANION.search(xml) is not None


def standing_alone(xml: bytes, kept: Sequence[int]) -> bytes:
    """For a copy of a single file that has only the directories `kept`, and any name."""
    numbers = {old: new for new, old in enumerate(kept)}

    def first_directory(element: bytes) -> int:
        found = _DIRECTORY.search(element)
        return int(found[2]) if found else 0

    def renumbered(image: re.Match[bytes]) -> bytes:
        firsts = [first_directory(element) for element in _TIFF_DATA.findall(image[0])]
        if firsts and not numbers.keys() & firsts and len(_IMAGE.findall(xml)) > 1:
            return b""  # the thumbnail's own entry
        return _DIRECTORY.sub(lambda at: b"%s%d" % (at[1], numbers.get(int(at[2]), int(at[2]))), image[0])

    xml = _REFERENCE.sub(b"", xml)
    return _IMAGE.sub(renumbered, xml)


def naming_results(xml: bytes, result_name: Callable[[str | None], str]) -> bytes:
    """With each file of the set replaced by its result. `result_name` is as in `Metadata`."""
    own = _own_identifier(xml)

    def renamed(element: bytes, is_own: bool) -> bytes:
        def attribute(found: re.Match[bytes]) -> bytes:
            name = result_name(None if is_own else unescape(found[2][1:-1].decode(errors="surrogateescape")))
            return b'%s"%s"' % (found[1], escape(name).encode(errors="surrogateescape"))

        return _FILE_NAME.sub(attribute, element)

    xml = _REFERENCE.sub(lambda reference: renamed(reference[0], reference[1] == own), xml)
    return xml if has_companion(xml) else _BINARY_ONLY.sub(lambda element: renamed(element[0], False), xml)


def _own_identifier(xml: bytes) -> bytes | None:
    found = re.search(rb"<(?:\w+:)?OME\s[^>]*?\bUUID=[\"']([^\"']+)", xml)
    return found[1] if found else None
