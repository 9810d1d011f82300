"""Read and write image files of any format in the table, with errors that name the file."""

import contextlib
import errno
import io
import logging
import shutil
import struct
import tempfile
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from restore.data import PICTURES
from restore.errors import RestoreError
from restore.formats.atomic import atomic_write, is_device, write_errors
from restore.formats.containers import NoClearPicture
from restore.formats.conversion import fit
from restore.formats.orientation import as_stored
from restore.formats.pages import Pages, Samples
from restore.formats.picture import CannotHold, Header, Input, Picture
from restore.formats.table import FORMATS, SIGNATURE_BYTES, formats_of, identify, module_of, named_by, refuse_unread

_log = logging.getLogger("restore.formats")
_subject: ContextVar[str | None] = ContextVar("subject", default=None)


@contextlib.contextmanager
def open_picture(
    source: Path | bytes, *, name: str | None = None, max_pixels: int | None = None, datasets: Sequence[str] = ()
) -> Iterator[Picture]:
    """A file, or its content, in the format that its first bytes show. Its pages can be read inside the block.

    `name` is what errors call it, `max_pixels` is as for `Header.check_size`, and `datasets` choose among the arrays
    of a container.
    """
    name = _name_of(source, name)
    with contextlib.ExitStack() as resources:
        file, format = _open(source, name, resources, max_pixels, datasets)
        with _read_errors(name, format):
            picture: Picture = module_of(FORMATS[format].reader).read(file)

        def guarded(samples: Samples) -> Samples:
            return samples.guarded(lambda: _read_errors(name, format)) if isinstance(samples, Pages) else samples

        yield Picture.joined([part.mapped(guarded) for part in picture.parts()])


def read_picture(source: Path | bytes, *, name: str | None = None, max_pixels: int | None = None) -> Picture:
    """The whole of a picture, in memory."""
    with open_picture(source, name=name, max_pixels=max_pixels) as picture:
        return picture.loaded()


def probe(source: Path | bytes, *, name: str | None = None, datasets: Sequence[str] = ()) -> Header:
    """Read the header alone. A pipe is refused, since reading would use it up."""
    name = _name_of(source, name)
    if isinstance(source, Path) and source.is_fifo():
        raise RestoreError(f"cannot look into {name}: it is a pipe. Give it on stdin, as '-'.")
    with contextlib.ExitStack() as resources:
        file, format = _open(source, name, resources, None, datasets)
        with _read_errors(name, format):
            return replace(module_of(FORMATS[format].reader).inspect(file), format=format)


def check_writable(picture: Picture, format: str, name: str | Path) -> None:
    """Raise now the error that `write_picture` would raise if `format` cannot hold these samples."""
    with _writing(str(name)):
        fit(picture, FORMATS[format])


def write_picture(
    picture: Picture, target: Path | BinaryIO, format: str, *, workers: int = 1, overwrite: bool = True
) -> list[str]:
    """Write to a stream, or atomically to a path, and return notices of what was lost.

    Nothing is written if `format` cannot hold the samples. Pages are asked for once, in order. The bytes do not
    depend on `workers`.
    """
    name = str(target) if isinstance(target, Path) else "the output"
    with _writing(name):
        picture, notices = fit(picture, FORMATS[format])
    opened = atomic_write(target, overwrite=overwrite) if isinstance(target, Path) else contextlib.nullcontext(target)
    with write_errors(name), opened as stream, _writing(name):
        if isinstance(target, Path) and not is_device(target):
            return notices + _encode(picture, stream, format, workers)
        # A pipe cannot seek, nor take back half a picture.
        with tempfile.TemporaryFile() if len(picture.samples) > 1 or picture.further else io.BytesIO() as whole:
            notices += _encode(picture, cast(BinaryIO, whole), format, workers)
            whole.seek(0)
            shutil.copyfileobj(whole, stream)
        stream.flush()
    return notices


def samples_as_written(picture: Picture, format: str) -> np.ndarray:
    """The samples that a file in `format` would give back, in the shape of `picture.samples`."""
    if not FORMATS[format].degrades:
        return picture.samples
    fitted, _ = fit(picture, FORMATS[format])
    samples = module_of(FORMATS[format].writer).degrade(fitted)
    return samples if fitted.metadata.orientation != 1 else as_stored(samples, picture.metadata.orientation)


def _name_of(source: Path | bytes, name: str | None) -> str:
    return name or ("the input" if isinstance(source, bytes) else str(source))


def _encode(picture: Picture, stream: BinaryIO, format: str, workers: int) -> list[str]:
    return module_of(FORMATS[format].writer).write(replace(picture, format=format), stream, workers) or []


def _open(
    source: Path | bytes, name: str, resources: contextlib.ExitStack, max_pixels: int | None, datasets: Sequence[str]
) -> tuple[Input, str]:
    with _read_errors(name, None):
        if isinstance(source, Path) and source.is_fifo():
            source = source.read_bytes()
        path = None if isinstance(source, bytes) else Path(source)
        stream = io.BytesIO(cast(bytes, source)) if path is None else resources.enter_context(path.open("rb"))
        return Input(stream, path, resources, max_pixels, tuple(datasets)), _identify(stream, Path(name).suffix)


def _identify(stream: BinaryIO, extension: str) -> str:
    start = stream.read(SIGNATURE_BYTES)
    stream.seek(0)
    if not start:
        raise NoClearPicture("the file is empty.")
    refuse_unread(start, extension)
    found = identify(start)
    if found and (format := found if found.data == PICTURES else named_by(found.extensions[0])):
        return format.name
    if _has_long_user_block(stream):
        return "hdf5"
    *labels, last = dict.fromkeys(format.label for format in formats_of(PICTURES) if format.signature)
    raise NoClearPicture(f"it is not a {', '.join(labels)} or {last} file. Convert it to one.")


def _has_long_user_block(stream: BinaryIO) -> bool:
    """HDF5 may begin at any power of two, as after the XMP that some beamlines put first."""
    for power in range(SIGNATURE_BYTES.bit_length(), stream.seek(0, io.SEEK_END).bit_length()):
        stream.seek(1 << power)
        if identify(stream.read(8)) is FORMATS["hdf5"]:
            return True
    return False


@contextlib.contextmanager
def _read_errors(name: str, format: str | None) -> Iterator[None]:
    """Whatever goes wrong in the block becomes a `RestoreError`."""
    try:
        with _hushed(name):
            yield
    except RestoreError as error:
        raise type(error)(f"cannot read {name}: {error}") from error
    except MemoryError as error:
        raise RestoreError(f"cannot read {name}: it does not fit in memory. Use a larger machine.") from error
    except ImportError:
        raise
    except Exception as error:  # on a damaged file the decoders raise nearly every type there is
        raise RestoreError(f"cannot read {name}: {_cause(error, format)}") from error


def _cause(error: Exception, format: str | None) -> str:
    if format is None or (isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)):
        return f"{getattr(error, 'strerror', None) or error}."
    label = FORMATS[format].label
    if isinstance(error, EOFError):
        return f"the {label} file is truncated. Copy or export it again."
    is_telling = str(error) and not isinstance(error, LookupError | TypeError | AttributeError | struct.error)
    detail = f" ({' '.join(str(error).split())[:200]})" if is_telling else ""
    return f"the {label} file is damaged, truncated or of an unsupported kind{detail}. Copy or export it again."


@contextlib.contextmanager
def _writing(name: str) -> Iterator[None]:
    try:
        with _hushed(name):
            yield
    except CannotHold as error:
        raise RestoreError(f"cannot write {name}: {error}") from error


@contextlib.contextmanager
def _hushed(name: str) -> Iterator[None]:
    """Demote this thread's messages from imagecodecs and tifffile, and label them with the file's `name`."""
    token = _subject.set(name)
    try:
        yield
    finally:
        _subject.reset(token)


def _demote(record: logging.LogRecord) -> bool:
    if (name := _subject.get()) is None:
        return True
    _log.debug("%s: %s", name, record.getMessage())
    return False


for _library in ("imagecodecs", "tifffile"):
    logging.getLogger(_library).addFilter(_demote)
