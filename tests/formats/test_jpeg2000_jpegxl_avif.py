from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from restore.errors import RestoreError
from restore.formats.images import probe, read_picture
from restore.formats.jpeg2000 import Box, boxes_in
from restore.formats.picture import Picture
from restore.formats.table import result_extension

ENCODERS = {
    "jp2": lambda pixels, **how: imagecodecs.jpeg2k_encode(pixels, reversible=True, planar=False, **how),
    "j2k": lambda pixels, **how: imagecodecs.jpeg2k_encode(
        pixels, reversible=True, planar=False, codecformat="j2k", **how
    ),
    "jxl": lambda pixels, **how: imagecodecs.jpegxl_encode(pixels, lossless=True, effort=1, **how),
}


def decoded(content, format):
    return (imagecodecs.jpegxl_decode if format == "jxl" else imagecodecs.jpeg2k_decode)(content)


@pytest.mark.parametrize("format", ENCODERS)
@pytest.mark.parametrize("shape", [(24, 32), (19, 600, 2), (33, 21, 3), (16, 16, 4)])
@pytest.mark.parametrize("bits", [8, 12, 16])
def test_samples_and_depth_are_kept(noise, rewrite, format, shape, bits):
    pixels = noise(shape, "u1" if bits == 8 else "u2") >> -bits % 8
    source = bytes(ENCODERS[format](pixels, bitspersample=bits))
    picture, header = read_picture(source), probe(source)
    assert np.array_equal(picture.pixels(0), np.atleast_3d(pixels)) and not picture.lossy
    assert (1, header.height, header.width, header.channels) == picture.samples.shape and header.dtype == pixels.dtype
    content, notices = rewrite(source, format)
    assert np.array_equal(decoded(content, format), pixels) and not notices
    assert read_picture(content).declared_range == ((0, 4095) if bits == 12 else None)


@pytest.mark.parametrize("format", ENCODERS)
def test_a_cut_file_is_refused(noise, format):
    with pytest.raises(RestoreError, match="truncated"):
        read_picture(bytes(ENCODERS[format](noise((64, 64))))[:-900])


def test_jpeg_2000_keeps_its_boxes_and_takes_a_profile(noise, rewrite, srgb_profile):
    picture = Picture.plain(noise((1, 20, 20, 3)))
    content, _ = rewrite(
        replace(picture, metadata=replace(picture.metadata, icc_profile=srgb_profile, xmp=b"<x/>")), "jp2"
    )
    geotiff = Box(b"uuid", bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03") + b"II*\0")
    again = rewrite(content + geotiff.packed(), "jp2")[0]
    metadata = read_picture(again).metadata
    assert geotiff in boxes_in(again) and (metadata.icc_profile, metadata.xmp) == (srgb_profile, b"<x/>")
    assert read_picture(again).origin.georeferenced and "georeferencing" in rewrite(again, "png")[1][0]


def test_jpeg_xl_turns_a_photograph_upright_and_keeps_its_exif(noise, rewrite, saved):
    pixels, exif = noise((12, 20, 3)), Image.Exif()
    exif.update({274: 6, 271: "maker"})
    content, _ = rewrite(saved(Image.fromarray(pixels), "PNG", exif=exif), "jxl")
    exif.load(read_picture(content).metadata.exif)
    assert np.array_equal(imagecodecs.jpegxl_decode(content), np.rot90(pixels, -1)) and dict(exif) == {
        274: 1,
        271: "maker",
    }


@pytest.mark.parametrize("bits", [8, 10, 12])
def test_avif_is_read_at_its_depth_and_gives_a_png(noise, bits):
    pixels = noise((16, 24, 3), "u1" if bits == 8 else "u2") >> -bits % 8
    picture = read_picture(bytes(imagecodecs.avif_encode(pixels, 100, speed=10, bitspersample=bits)))
    top = np.iinfo(pixels.dtype).max
    assert np.array_equal(picture.samples[0], np.rint(pixels * np.float32(top / (2**bits - 1))))
    assert result_extension(".avif", picture.format) == ".png"


@pytest.mark.parametrize("channels", [1, 3])
def test_deep_jpeg_xl_is_srgb_unless_its_source_was_not(noise, rewrite, channels):
    pixels = noise((1, 9, 9, channels), "u2")
    linear = rewrite(bytes(ENCODERS["jxl"](pixels.squeeze())), "jxl")[0]  # as imagecodecs declares it
    plain = rewrite(Picture.plain(pixels), "jxl")[0]
    assert np.array_equal(imagecodecs.jpegxl_decode(plain), pixels.squeeze())
    assert "colour space" in rewrite(linear, "png")[1][0] and not rewrite(plain, "png")[1]


@pytest.mark.parametrize(("codes", "is_lost"), [(b"\0\1\0\x0d", False), (b"\0\x09\0\x10", True)], ids=["sRGB", "HDR"])
def test_the_loss_of_an_avif_s_wide_colours_is_told(noise, rewrite, saved, codes, is_lost):
    before, box, after = saved(Image.fromarray(noise((16, 16, 3))), "AVIF", speed=10).partition(b"colrnclx")
    assert bool(rewrite(before + box + codes + after[4:], "png")[1]) == is_lost
