"""Which tags of a TIFF page outlive its samples, and what they mean to other formats."""

from collections.abc import Sequence
from dataclasses import dataclass

from tifffile import COMPRESSION

from restore.formats.directories import NESTED, Layout, Tag
from restore.formats.exif import build_exif, orientation_in, resolution_in
from restore.formats.picture import Metadata
from restore.formats.tiff import ome

DESCRIPTION, SOFTWARE, COLOUR_MAP, XMP, ICC_PROFILE = 270, 305, 320, 700, 34675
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
    **dict.fromkeys([33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113], "GeoTIFF tags"),
    **dict.fromkeys([50838, 50839, COLOUR_MAP], "ImageJ metadata"),
    **dict.fromkeys([33723, 34377], "IPTC and Photoshop data"),
}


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
        elif is_ome(tag) and not ome.is_one_of_set(tag.value):
            kept.append(tag._replace(value=ome.standing_alone(tag.value, directories)))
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
    return Metadata(
        icc_profile=values.get(ICC_PROFILE),
        resolution=resolution_in(tags, layout),
        exif=build_exif(descriptive + [tag for tag in tags if tag.code in _GEOMETRY], layout) if has_exif else None,
        orientation=orientation_in(tags, layout),
        xmp=values.get(XMP),
        native=details,
        native_names=tuple(dict.fromkeys(filter(None, names))),
        notices=tuple(dict.fromkeys(notices)),
    )


def _dialect(tag: Tag) -> str:
    if tag.code == DESCRIPTION and tag.value.startswith(b"ImageJ="):
        return "ImageJ metadata"
    return "OME metadata" if is_ome(tag) else ""


def is_ome(tag: Tag) -> bool:
    return tag.code == DESCRIPTION and ome.is_ome(tag.value)


def _is_shape(tag: Tag) -> bool:
    """Whether this is tifffile's note of an array's shape."""
    return tag.code == DESCRIPTION and tag.value.startswith(b'{"shape":')
