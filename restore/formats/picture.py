"""A picture as every format's reader gives it and every writer takes it."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple, Self

import numpy as np

from restore.errors import RestoreError
from restore.formats.pages import Samples, mapped
from restore.origin import Origin

Colour = Literal["grey", "rgb", "cmyk", "lab", "bands"]
"""What the channels mean. "bands" are any number of measurements with no agreed colour."""

METRES_PER_INCH = 0.0254
MAX_PIXELS = 10**9
_swapping = threading.RLock()


class CannotHold(RestoreError):
    """A writer's refusal. The file's name is yet to be added."""


class Resolution(NamedTuple):
    """Pixels per inch along the stored rows and columns, or if not `absolute` only their ratio."""

    x: float
    y: float
    absolute: bool = True

    @classmethod
    def of(cls, x: float, y: float, units_per_inch: float | None) -> Self | None:
        """From pixels per unit, where the unit may be unknown. None if the figures say nothing."""
        if x <= 0 or y <= 0 or (units_per_inch is None and x == y):
            return None
        return cls(x * (units_per_inch or 1), y * (units_per_inch or 1), units_per_inch is not None)

    @classmethod
    def of_metric(cls, x: int, y: int) -> Self | None:
        """From whole pixels per metre, taking 11811 for the 300 per inch that it stands for."""
        exact = cls.of(x, y, METRES_PER_INCH)
        tidy = exact and cls(round(exact.x), round(exact.y))
        return tidy if tidy and tidy.per_metre() == (x, y) and min(tidy.x, tidy.y) > 0 else exact

    def per_metre(self) -> tuple[int, int]:
        """As the whole numbers that PNG and BMP store."""
        x, y = (min(max(round(value / METRES_PER_INCH), 1), 2**31 - 1) for value in (self.x, self.y))
        return x, y


@dataclass(frozen=True)
class Metadata:
    """What a file holds besides its samples."""

    icc_profile: bytes | None = None
    resolution: Resolution | None = None
    exif: bytes | None = None
    """A TIFF structure, without the prefix that JPEG gives it."""
    orientation: int = 1
    """How to turn the samples for display, by EXIF's codes. Always agrees with `exif`, if that has one."""
    xmp: bytes | None = None
    comment: bytes | None = None
    durations: tuple[float, ...] | None = None
    """Milliseconds for each frame of an animation. None for a still picture or a stack."""
    plays: int = 0
    """How often an animation plays; 0 is for ever."""
    native: Any = None
    """Details in the terms of the source's format. Only that format's writer knows the type and uses them."""
    native_names: tuple[str, ...] = ()
    """What another format would lose of `native`, in words for the user."""
    notices: tuple[str, ...] = ()
    """What no output will hold, in sentences for the user."""
    cautions: tuple[str, ...] = ()
    """What the user should know of the input, even if only a mask is written."""
    placement: Any = None
    """Where the pixels lie on the sky or the earth. Its `writer` can give that to a mask, and its `label` names it."""
    history: str = ""
    """What was done to the samples, for a format that keeps a log."""
    result_name: Callable[[str | None], str] | None = None
    """For a file of a set whose members name each other: the name of a member's result, or given None of this one."""


@dataclass(frozen=True, eq=False)
class Picture:
    """The samples of an image file, and everything needed to write them back."""

    samples: Samples
    """(pages, height, width, channels) in native byte order: colour channels only, a palette expanded, higher
    values brighter (in CMYK, more ink), and rows as stored, before any orientation. May be a strided view.
    From or for a format that streams, it may be `Pages`, and so may `alpha` and `absent`."""
    colour: Colour
    alpha: Samples = None
    """(pages, height, width, extra channels), of the samples' type. None if there are none."""
    premultiplied: bool = False
    """Whether the samples are already multiplied by the first extra channel."""
    bilevel: bool = False
    """Whether the file has one bit per sample. The samples are then uint8, 0 or 255."""
    negated: bool = False
    """Whether the file is a min-is-white TIFF other than a fax, so that it stores high values for dark samples."""
    declared_range: tuple[int, int] | None = None
    """The lowest and highest possible sample, where the file states a range narrower than the type's."""
    nodata: float | None = None
    """The value that the file declares to mean no reading. May be NaN."""
    absent: Samples = None
    """True at the samples that the file marks as having no reading, whatever their value. None if it marks none."""
    name: str = ""
    """Of the array within a container."""
    format: str | None = None
    lossy: bool = False
    quantization: list[np.ndarray] | None = None
    """A JPEG's 8×8 tables in natural order, luma first."""
    origin: Origin = field(default_factory=Origin)
    """What else the file says of where its samples came from."""
    metadata: Metadata = field(default_factory=Metadata)
    further: tuple["Picture", ...] = ()
    """A container's other chosen arrays, or a TIFF's later runs of like pages where they differ in size or type."""

    @property
    def extra_channels(self) -> int:
        return 0 if self.alpha is None else self.alpha.shape[3]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The inverse of `parts`."""
        return replace(parts[0], further=tuple(parts[1:]))

    def parts(self) -> list["Picture"]:
        """Each run of like pages as a picture by itself."""
        return [replace(self, further=()), *self.further]

    def mapped(self, change: Callable[[Samples], Samples]) -> Self:
        """With `change` applied to the samples and to the arrays that lie over them."""
        arrays = {name: getattr(self, name) for name in ("samples", "alpha", "absent")}
        return replace(self, **{name: change(array) for name, array in arrays.items() if array is not None})

    def pages(self, which: slice) -> Self:
        """Some pages of the first part, in memory."""
        return replace(self.mapped(lambda array: array[which]), further=())

    def loaded(self) -> "Picture":
        """With every page in memory."""
        return Picture.joined([part.pages(slice(None)) for part in self.parts()])

    @classmethod
    def plain(cls, samples: Samples, *, like: "Picture | None" = None) -> Self:
        """A picture of `samples` alone, with the orientation, place and timing of `like`. True becomes 255."""
        if samples.dtype == bool:
            samples = mapped(samples, from_bits)
        shown = like.metadata if like is not None else Metadata()
        durations = shown.durations if len(shown.durations or ()) == len(samples) else None
        metadata = Metadata(
            orientation=shown.orientation,
            durations=durations,
            plays=shown.plays,
            cautions=shown.cautions,
            placement=shown.placement,
        )
        return cls(samples, colour_of(samples.shape[3]), metadata=metadata)

    def with_samples(self, samples: Samples) -> Self:
        """This picture with other samples of the same shape and type. Bilevel ones are rounded to 0 or 255."""
        if (samples.shape, samples.dtype) != (self.samples.shape, self.samples.dtype):
            raise ValueError(f"expected {self.samples.dtype}{self.samples.shape}, got {samples.dtype}{samples.shape}")
        return replace(self, samples=mapped(samples, lambda pages: from_bits(pages > 127)) if self.bilevel else samples)

    def pixels(self, page: int, rows: slice = slice(None)) -> np.ndarray:
        """Rows of one page, with the extra channels after the colour channels."""
        arrays = [array[page : page + 1][0, rows] for array in (self.samples, self.alpha) if array is not None]
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=-1)


@dataclass(frozen=True)
class Header:
    """What is known of a picture before its samples are decoded."""

    format: str
    pages: int
    height: int
    width: int
    channels: int
    dtype: np.dtype
    extra_channels: int = 0
    at_once: int | None = None
    """How many pages must be decoded together, if not all."""
    linked: tuple[str, ...] = ()
    """The other files that it draws on."""
    further: tuple["Header", ...] = ()
    """As in `Picture`."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return replace(parts[0], further=tuple(parts[1:]))

    @property
    def all_pages(self) -> int:
        return sum(part.pages for part in (self, *self.further))

    @property
    def sample_count(self) -> int:
        """All pages and channels counted."""
        return sum(part.pages * part.page_samples for part in (self, *self.further))

    @property
    def page_samples(self) -> int:
        return self.height * self.width * (self.channels + self.extra_channels)

    @property
    def held_samples(self) -> int:
        """The most that must be in memory at once."""
        return max((part.at_once or part.pages) * part.page_samples for part in (self, *self.further))

    def check_size(self, max_pixels: int | None) -> None:
        """Refuse a picture that is empty, or has more than `max_pixels` samples.

        If that is None, `MAX_PIXELS` applies, and only to the samples that are held at once.
        """
        if any(min(part.pages, part.height, part.width, part.channels) < 1 for part in (self, *self.further)):
            raise RestoreError("the picture has no pixels.")
        count, limit = (self.sample_count, max_pixels) if max_pixels else (self.held_samples, MAX_PIXELS)
        if count > limit:
            counted = count // self.page_samples
            pages = f" on {counted:,} pages" if counted > 1 else ""
            size = "its pages" if self.further else f"{self.width}×{self.height} pixels{pages}"
            raise RestoreError(
                f"{size} make {count:,} samples, over the limit of {limit:,}. "
                "Raise --max-pixels if the file is sound and there is memory for it."
            )


class Input(NamedTuple):
    """An open file, and what is asked of its reader."""

    stream: BinaryIO
    path: Path | None
    """None for content that came through a pipe."""
    resources: ExitStack
    """Takes whatever must stay open for as long as pages may be read."""
    max_pixels: int | None
    """For `Header.check_size`, which a reader calls before it decodes anything."""
    datasets: tuple[str, ...]


def colour_of(channels: int) -> Colour:
    """The meaning of so many channels where a file does not give one."""
    return "grey" if channels == 1 else "rgb" if channels == 3 else "bands"


def from_bits(bits: np.ndarray) -> np.ndarray:
    """255 where `bits` is true and 0 elsewhere."""
    return np.multiply(bits, 255, dtype=np.uint8, casting="unsafe")


def split_alpha(pixels: Samples, channels: int) -> tuple[Samples, Samples | None]:
    """Views of the first `channels` channels and of the others, if there are any."""
    if pixels.shape[-1] <= channels:
        return pixels, None
    return mapped(pixels, lambda pages: pages[..., :channels]), mapped(pixels, lambda pages: pages[..., channels:])


def row_bands(samples: np.ndarray, size: int = 1 << 20) -> list[slice]:
    """Split the rows of a page of `samples` into bands of about `size` bytes, to bound memory and waiting."""
    _, height, width, channels = samples.shape
    rows = max(1, size // (width * channels * samples.itemsize))
    return [slice(top, min(top + rows, height)) for top in range(0, height, rows)]


def read_array(stream: BinaryIO, offset: int, count: int, dtype: np.dtype) -> np.ndarray:
    """`count` values from `offset` on. Read and not mapped, since mapped pages would stay in memory."""
    values = np.empty(count, dtype)
    stream.seek(offset)
    if stream.readinto(values.view(np.uint8)) < values.nbytes:  # type: ignore[attr-defined]
        raise EOFError
    return values


def pieces(stream: BinaryIO, start: int, stop: int, size: int = 1 << 20) -> Iterator[bytes]:
    """Its bytes from `start` to `stop`, `size` at a time."""
    for at in range(start, stop, size):
        stream.seek(at)
        yield stream.read(min(size, stop - at))


@contextmanager
def without_warnings() -> Iterator[None]:
    """For a short call that warns of damage in metadata that is copied unparsed. Python's filters are shared among
    threads, so one thread at a time may swap them."""
    with _swapping, warnings.catch_warnings(action="ignore"):
        yield
