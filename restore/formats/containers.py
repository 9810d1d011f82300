"""What FITS and HDF5 have in common: a file holds named arrays, and only some of them are pictures."""

import math
import re
from collections.abc import Iterator, Sequence

from restore.errors import RestoreError

# Words by which pipelines name the arrays that describe a picture: its errors, weights, flags and calibration.
_ROLES = (
    r"i?var|(inv)?variance|err|error|uncert|uncertaint(y|ie)|unc|sigma|std|stdd?ev|rms|stat|noise|wht|wgt|weight|wmap"
    r"|dq|qual|quality|flag|mask|msk|bpm|badpix(el)?|con|ctx|context|coverage|expmap|samp|seg|segmentation|flatfield|psf"
    r"|wcsdvarr|d2imarr"
)
_AUXILIARY = re.compile(
    r"(flux|sci|data|image|img?|spec|sky|bkg|obj|pix|pixel|group|bad|cr|bit|inv|read|stat|sys|vel)?"
    rf"({_ROLES})s?(map|image|img?|cube|array|plane|frame|data)?"
)
# These count only as a whole name, since H_ALPHA and SKY_SUBTRACTED are pictures.
_AUXILIARY_NAMES = re.compile(r"alpha(channel)?|aperture")
_SECONDARY_NAMES = re.compile(
    r"(exposure|exptime|time|wave|wavelength|lambda|tilt|area|lat(itude)?|lon(gitude)?|ra|dec|sky|bkg|background)s?"
    r"(map|image|img|fit|model)?"
)
EVERY_ARRAY = "*"
"""As the name of a dataset: all that have the shape of a picture, whatever their role."""
_NARROWEST_PICTURE = 5  # an array of two axes with fewer rows or columns is a table or a set of spectra
_MOST_LISTED = 12


class NoClearPicture(RestoreError):
    """The file is sound, but is not known to hold a picture. In a folder it is passed over."""


def is_auxiliary(name: str) -> bool:
    """Whether an array of this name is a variance, a mask or the like."""
    words = re.findall("[a-z]+", name.lower())
    return any(map(_AUXILIARY.fullmatch, (name.lower(), *words))) or bool(_AUXILIARY_NAMES.fullmatch("".join(words)))


def is_secondary(name: str) -> bool:
    """Whether an array of this name gives coordinates or a background, provided that there is another picture."""
    return bool(_SECONDARY_NAMES.fullmatch("".join(re.findall("[a-z]+", name.lower()))))


def has_picture_shape(shape: Sequence[int]) -> bool:
    return len(shape) >= 2 and min(shape) > 0 and min(shape[-2:]) >= (_NARROWEST_PICTURE if len(shape) == 2 else 2)


def described(name: str, shape: Sequence[int]) -> str:
    return f"{name} ({'×'.join(map(str, shape))})" if shape else name


def listed(items: Sequence[str]) -> str:
    more = f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more if items else "no arrays"


def lost_axes(leading: Sequence[int]) -> tuple[str, ...]:
    """What another format loses when the axes before the picture's become one run of pages."""
    return (f"the arrangement of the pages as {'×'.join(map(str, leading))}",) * (sum(n > 1 for n in leading) > 1)


def slab_indices(leading: Sequence[int], start: int, stop: int) -> Iterator[tuple[int | slice, ...]]:
    """Indices that together select a run of pages, in an array whose axes before the picture's are `leading`."""
    if not leading:
        yield (slice(None),)
    while leading and start < stop:
        *outer, first = (start // math.prod(leading[axis + 1 :]) % length for axis, length in enumerate(leading))
        count = min(leading[-1] - first, stop - start)
        yield *outer, slice(first, first + count)
        start += count
