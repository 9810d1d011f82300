import io
import os
import struct
import subprocess
import sys
import threading
import tracemalloc
import zlib
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageOps

from restore.errors import RestoreError
from restore.formats.images import check_writable, probe, read_picture, write_picture
from restore.formats.orientation import aligned_samples
from restore.formats.picture import Picture
from restore.formats.signals.read import read_array
from restore.formats.table import format_for_extension, result_extension

FORMATS = ["png", "tiff", "jpeg", "bmp", "gif", "webp", "ppm", "npy", "fits", "fits.gz", "hdf5"]


@pytest.fixture
def photo(noise, saved, srgb_profile):
    """A JPEG with the metadata that a camera gives it."""

    def make(orientation=1):
        exif = Image.Exif()
        exif[271], exif[274] = "Maker", orientation
        exif.get_ifd(0x8769)[0x829A] = 0.125
        exif.get_ifd(0x8825)[2] = (48.0, 51.0, 30.0)
        blocks = Image.fromarray(noise((2, 3, 3))).resize((24, 16), Image.Resampling.NEAREST)
        options = {"icc_profile": srgb_profile, "dpi": (300, 150), "xmp": b"<x:xmpmeta/>", "comment": b"hello"}
        return saved(blocks, "JPEG", exif=exif, subsampling=0, **options)

    return make


def upright(content):
    return np.array(ImageOps.exif_transpose(Image.open(io.BytesIO(content))).convert("RGB"), float)


@pytest.mark.parametrize("route", ["png", "tiff", "jpeg", "tiff png", "tiff tiff jpeg", "png png tiff"])
def test_metadata_travels_between_formats(photo, rewrite, srgb_profile, route):
    content = photo()
    for format in route.split():
        content, notices = rewrite(content, format)
        assert not [notice for notice in notices if "lossy" not in notice and "PNG text" not in notice]
    image = Image.open(io.BytesIO(content))
    exif = image.getexif()
    assert image.info["icc_profile"] == srgb_profile and image.info["xmp"] == b"<x:xmpmeta/>"
    assert tuple(map(float, image.info["dpi"])) == pytest.approx((300, 150), abs=0.02)
    assert (exif[271], exif.get_ifd(0x8769)[0x829A], exif.get_ifd(0x8825)[2]) == ("Maker", 0.125, (48, 51, 30))


def test_dropped_metadata_is_named(photo, rewrite):
    assert rewrite(photo(), "ppm")[1] == ["dropped what PPM cannot hold: ICC profile, resolution, EXIF, XMP"]


def test_an_exif_block_too_large_for_jpeg_leaves_its_orientation(photo, rewrite):
    picture = read_picture(photo(6))
    swollen = replace(picture, metadata=replace(picture.metadata, exif=picture.metadata.exif + bytes(70_000)))
    content, notices = rewrite(swollen, "jpeg")
    assert "EXIF" in notices[0] and upright(content).shape == (24, 16, 3)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("format", FORMATS[:7])
def test_a_picture_and_its_mask_stay_upright(photo, rewrite, orientation, format):
    source = photo(orientation)
    picture = read_picture(source)
    for result in (picture, Picture.plain(picture.samples, like=picture)):
        content, _ = rewrite(result, format)
        assert np.abs(upright(content) - upright(source)).max() < 5
        assert np.abs(aligned_samples(read_picture(content), picture) - picture.samples.astype(float)).max() < 5


@pytest.mark.parametrize(
    ("shape", "dtype", "format", "cause"),
    [
        ((1, 4, 4, 1), "float32", "png", "float32"),
        ((1, 4, 4, 1), "int16", "pgm", "int16"),
        ((1, 4, 4, 3), "uint16", "jpeg", "uint16"),
        ((3, 4, 4, 1), "uint8", "png", "3 pages"),
        ((1, 4, 4, 5), "uint8", "png", "5 bands"),
        ((1, 4, 4, 3), "uint8", "pgm", "colour"),
        ((1, 4, 4, 1), "uint8", "pbm", "grey"),
        ((1, 1, 20_000, 3), "uint8", "webp", "16383"),
    ],
)
def test_a_format_that_cannot_hold_the_samples_is_refused(noise, tmp_path, shape, dtype, format, cause):
    picture = Picture.plain(noise(shape, dtype))
    with pytest.raises(RestoreError, match=f"out.*cannot hold.*{cause}"):
        check_writable(picture, format, "out")
    with pytest.raises(RestoreError, match=f"out.*cannot hold.*{cause}"):
        write_picture(picture, tmp_path / "new/out", format)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("format", ["jpeg", "ppm", "gif"])
def test_transparency_is_never_lost(noise, rewrite, format):
    picture = replace(Picture.plain(noise((1, 4, 4, 3))), alpha=noise((1, 4, 4, 1)))
    with pytest.raises(RestoreError, match="transparency"):
        rewrite(picture, format)
    assert read_picture(rewrite(replace(picture, alpha=picture.alpha | 255), format)[0]).alpha is None


@pytest.mark.parametrize(
    ("name", "format", "extension"),
    [
        ("a.PNG", "png", None),
        ("a.jpg", "png", ".png"),
        ("a.dat", "tiff", ".tif"),
        ("a.tiff", "tiff", None),
        ("a.pnm", "ppm", None),
        ("a.pgm", "ppm", ".ppm"),
        ("a.jpg", "jpeg", ".png"),
        ("a.png", "jpeg", None),
        ("a.png", "gif", None),
        ("a.tif", "webp", ".png"),
        ("a.h5", "fits", ".fits"),
        ("a.fits", "fits.gz", ".fits.gz"),
        ("a.gif", "gif", ".png"),
        ("a.webp", "webp", ".png"),
        ("a.bmp", "bmp", None),
        ("a.npy", "npy", None),
    ],
)
def test_probe_goes_by_content(noise, tmp_path, name, format, extension):
    write_picture(Picture.plain(noise((1, 5, 6, 3))), tmp_path / name, format)
    header = probe(tmp_path / name)
    assert (header.format, header.dtype) == (format, np.uint8)
    assert result_extension(name[1:], header.format, header.channels) == (extension or name[1:])
    assert (header.pages, header.height, header.width, header.channels) == (1, 5, 6, 3)


def test_extensions_ignore_case():
    assert [format_for_extension(word) for word in (".JPG", "tif", "TIFF")] == ["jpeg", "tiff", "tiff"]
    with pytest.raises(RestoreError, match=r"\.png"):
        format_for_extension(".xcf")


@pytest.mark.parametrize("format", FORMATS)
def test_the_limit_counts_every_sample(noise, rewrite, format):
    content, _ = rewrite(Picture.plain(noise((1, 5, 6, 3))), format)
    assert read_picture(content, max_pixels=90).samples.size == 90
    with pytest.raises(RestoreError, match=r"big\.x.*--max-pixels"):
        read_picture(content, name="big.x", max_pixels=89)


def test_a_huge_header_is_refused_in_little_memory(noise, rewrite):
    content = bytearray(rewrite(Picture.plain(noise((1, 5, 6, 1))), "png")[0])
    content[16:24] = struct.pack(">II", 200_000, 200_000)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    tracemalloc.start()
    with pytest.raises(RestoreError, match="--max-pixels"):
        read_picture(bytes(content))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10_000_000


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "No such file"), (b"", "empty"), (b"BMW fleet\n" * 9, "not a PNG")]
)
def test_files_that_are_no_pictures(tmp_path, content, cause):
    path = tmp_path / "a.png"
    if content is not None:
        path.write_bytes(content)
    for read in (read_picture, probe):
        with pytest.raises(RestoreError, match=rf"a\.png.*{cause}"):
            read(path)


@pytest.mark.parametrize("format", FORMATS)
def test_a_truncated_file_is_refused_or_whole(noise, rewrite, format, capfd):
    content, _ = rewrite(Picture.plain(noise((1, 12, 12, 3))), format)
    whole, refused = read_picture(content).samples, 0
    for size in range(0, len(content), 7):
        try:
            assert np.array_equal(read_picture(content[:size], name="cut").samples, whole)
        except RestoreError as error:
            refused += "cut" in str(error)
    assert refused >= len(content.rstrip(b"\0")) // 7 - 1 and capfd.readouterr().err == ""


@pytest.mark.parametrize("format", FORMATS)
def test_a_scrambled_file_is_refused_or_can_be_written(photo, rewrite, format, capfd):
    picture = read_picture(photo(6))
    content, _ = rewrite(replace(picture, metadata=replace(picture.metadata, icc_profile=None)), format)
    rng, refused = np.random.default_rng(1), 0
    for _ in range(100):
        scrambled = np.frombuffer(content, np.uint8).copy()
        scrambled[rng.integers(0, min(len(content), 500), 3)] = rng.integers(0, 256, 3)
        try:
            rewrite(read_picture(scrambled.tobytes(), max_pixels=100_000), "tiff")
        except RestoreError:
            refused += 1
    assert refused and capfd.readouterr().err == ""


@pytest.mark.skipif(sys.platform == "win32", reason="named pipes")
def test_a_tiff_passes_through_a_pipe(noise, tmp_path):
    pipe, picture = tmp_path / "pipe", Picture.plain(noise((2, 5, 6, 1)))
    os.mkfifo(pipe)
    sender = threading.Thread(target=write_picture, args=(picture, pipe, "tiff"), daemon=True)
    sender.start()
    assert np.array_equal(read_picture(pipe).samples, picture.samples)
    sender.join()


def test_the_light_modules_import_nothing_heavy():
    script = "import sys; from restore.formats import atomic, containers, names, text; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_no_format_changes_the_whole_process():
    script = """if True:
        import importlib, pkgutil, warnings
        import astropy.io.fits, h5py, imagecodecs, scipy.io, tifffile, PIL.Image, restore.formats
        before = list(warnings.filters), PIL.Image.MAX_IMAGE_PIXELS
        for module in pkgutil.walk_packages(restore.formats.__path__, "restore.formats."):
            importlib.import_module(module.name)
        assert (warnings.filters, PIL.Image.MAX_IMAGE_PIXELS) == before
    """
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("IM0001", bytes(128) + b"DICM" + bytes(99), "DICOM.*dcm2pnm"),
        ("a.NEF", b"MM\0*" + bytes(99), "raw file.*dcraw"),
        ("a", b"II*\0\x10\0\0\0CR\2\0", "raw file.*dcraw"),
        ("a.png", b"%PDF-1.4\n1 0 obj\n", "PDF.*pdfimages"),
        ("-", b"\0\0\0\x18ftypmp42", "video.*ffmpeg"),
        ("a.m4a", b"\0\0\0\x18ftypmp42", "sound.*ffmpeg"),
        ("a.xlsx", b"PK\3\4" + bytes(99), "workbook.*CSV"),
        ("a.csv", b"PAR1\x15\4", "Parquet.*CSV"),
        ("a.edf", b"0".ljust(168) + b"24.12.2021.00.00", "EDF.*CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_of_a_kind_that_is_not_read_is_told_how_to_convert(name, content, advice):
    for read in (read_picture, read_array):
        with pytest.raises(RestoreError, match=advice):
            read(content, name=name)
