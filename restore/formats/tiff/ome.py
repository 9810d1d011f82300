"""OME's XML, which points to directories by number and to the other files of a set by name.

It is edited as text, so that all else stays byte for byte.
"""

import re
from collections.abc import Callable, Sequence
from html import escape, unescape

_REFERENCE = re.compile(rb"<(?:\w+:)?UUID\b[^>]*>\s*([^<\s]*)\s*</(?:\w+:)?UUID>")
_IMAGE = re.compile(rb"<(?:\w+:)?Image\s.*?</(?:\w+:)?Image>", re.DOTALL)
_TIFF_DATA = re.compile(rb"<(?:\w+:)?TiffData\b[^>]*>")
_DIRECTORY = re.compile(rb"(\sIFD\s*=\s*[\"'])(\d+)")
_FILE_NAME = re.compile(rb"(\s(?:FileName|MetadataFile)\s*=\s*)(\"[^\"]*\"|'[^']*')")
_BINARY_ONLY = re.compile(rb"<(?:\w+:)?BinaryOnly\b[^>]*>")
_COMPANION = re.compile(rb"MetadataFile\s*=\s*[\"'][^\"']*\.(ome|xml)[\"']", re.IGNORECASE)


def is_ome(description: bytes) -> bool:
    return description.rstrip(b"\0 \r\n").endswith(b"OME>")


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
