import io
import struct

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageSequence

from restore.errors import RestoreError
from restore.formats.images import probe, read_picture, samples_as_written
from restore.formats.picture import Picture
from restore.formats.table import result_extension
from restore.formats.tiff.page import quantization_tables

# The first row and column of the luminance table in ITU-T T.81, Annex K, which quality 50 uses unscaled.
ANNEX_K_ROW, ANNEX_K_COLUMN = [16, 11, 10, 16, 24, 40, 51, 61], [16, 12, 14, 14, 18, 24, 49, 72]


def test_quantization_tables_are_in_natural_order(saved):
    content = saved(Image.new("RGB", (8, 8)), "JPEG", quality=50)
    for luma, chroma in (read_picture(content).quantization, quantization_tables(content)):
        assert luma[0].tolist() == ANNEX_K_ROW and luma[:, 0].tolist() == ANNEX_K_COLUMN and chroma[7, 7] == 99


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
@pytest.mark.parametrize("restart_marker_rows", [0, 1])
def test_a_jpeg_that_ends_early_is_told_from_a_grey_one(noise, saved, mode, restart_marker_rows):
    pixels = np.full((96, 64, len(mode)), 128, np.uint8)
    pixels[:64] = noise((64, 64, len(mode)))
    content = saved(Image.frombytes(mode, (64, 96), pixels), "JPEG", restart_marker_rows=restart_marker_rows)
    assert np.abs(read_picture(content).samples[0, -8:] - 128.0).max() <= 1
    assert np.array_equal(read_picture(content[:-2]).samples, read_picture(content).samples)
    for ending in (b"", b"\xff\xd9", bytes(50_000)):
        with pytest.raises(RestoreError, match="truncated"):
            read_picture(content[: len(content) // 2] + ending)


def test_cmyk_jpeg_is_ink_and_goes_to_tiff(rewrite, saved):
    content = saved(Image.new("CMYK", (8, 8), (200, 0, 50, 10)), "JPEG", quality=100)
    picture = read_picture(content)
    assert result_extension(".jpg", "jpeg", probe(content).channels) == ".tif"
    for format in ("tiff", "jpeg"):
        image = Image.open(io.BytesIO(rewrite(picture, format)[0]))
        assert image.mode == "CMYK" and image.getpixel((3, 3)) == pytest.approx((200, 0, 50, 10), abs=1)


def test_a_multi_picture_jpeg_gives_its_main_picture(rewrite, saved):
    source = saved(Image.new("RGB", (16, 8)), "MPO", save_all=True, append_images=[Image.new("RGB", (4, 4))])
    assert read_picture(source).samples.shape == (1, 8, 16, 3)
    assert "further pictures" in rewrite(source, "png")[1][0]


@pytest.mark.parametrize("format", ["jpeg", "gif", "webp", "bmp"])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("orientation", [1, 6])
def test_samples_as_written_are_those_of_the_file(noise, rewrite, saved, format, channels, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    picture = read_picture(saved(Image.fromarray(noise((24, 30, channels)).squeeze()), "PNG", exif=exif))
    content, notices = rewrite(picture, format)
    stored = np.atleast_3d(Image.open(io.BytesIO(content)).convert("RGB" if channels == 3 else "L"))
    expected = stored if stored.shape[0] == 24 else np.rot90(stored)
    assert np.array_equal(samples_as_written(picture, format)[0], expected)
    assert any("write .png" in notice for notice in notices) != np.array_equal(expected, picture.samples[0])


def test_a_repaired_gif_keeps_its_untouched_pixels(noise, rewrite, saved):
    image = Image.fromarray(noise((64, 64)))
    image.putpalette(noise(768).tobytes())
    picture = read_picture(saved(image, "GIF"))
    repaired = picture.samples.copy()
    repaired[0, :8] = noise((8, 64, 3))
    after = Image.open(io.BytesIO(rewrite(picture.with_samples(repaired), "gif")[0])).convert("RGB")
    assert np.array_equal(np.array(after)[8:], np.array(image.convert("RGB"))[8:])


def shown(content):
    frames, durations = [], []
    for frame in ImageSequence.Iterator(Image.open(io.BytesIO(content))):
        rgba = np.array(frame.convert("RGBA"))
        frames.append((rgba * (rgba[..., 3:] > 0)).tolist())
        durations.append(frame.info.get("duration"))
    return frames, durations


@pytest.mark.parametrize("source_format", ["GIF", "WEBP"])
@pytest.mark.parametrize("format", ["png", "gif", "webp"])
@pytest.mark.parametrize("is_transparent", [False, True])
@pytest.mark.parametrize("is_grey", [False, True])
def test_animations_keep_their_frames_and_timing(noise, rewrite, saved, source_format, format, is_transparent, is_grey):
    frames = np.repeat(noise((1, 9, 10, 4)), 3, axis=0)
    frames[1, :4], frames[2, 3:6] = noise((4, 10, 4)), noise((3, 10, 4))
    frames[..., 3] = np.where(is_transparent & (frames[..., 3] < 80), 0, 255)
    frames[..., :3] = frames[..., :1] if is_grey else frames[..., :3]
    first, *others = map(Image.fromarray, frames)
    options = {"duration": [20, 50, 300], "loop": 2, "lossless": True, "disposal": 2 if is_transparent else 1}
    source = saved(first, source_format, save_all=True, append_images=others, **options)
    content, notices = rewrite(source, format)
    assert shown(content) == shown(source) and notices == []
    plays = 3 if source_format == "GIF" else 2  # GIF counts the repeats after the first time
    assert Image.open(io.BytesIO(content)).info["loop"] == plays - (format == "gif")


def test_a_gif_without_a_loop_plays_once(noise, rewrite, saved):
    first, second = map(Image.fromarray, noise((2, 5, 5)))
    source = saved(first, "GIF", save_all=True, append_images=[second])
    assert Image.open(io.BytesIO(rewrite(source, "png")[0])).info["loop"] == 1
    assert "loop" not in Image.open(io.BytesIO(rewrite(source, "gif")[0])).info


def test_webp_is_lossless_even_where_transparent(noise, rewrite, saved):
    pixels = noise((20, 20, 4))
    pixels[:5, :, 3] = 0
    content, _ = rewrite(imagecodecs.png_encode(pixels), "webp")
    assert np.array_equal(imagecodecs.webp_decode(content), pixels) and not read_picture(content).lossy
    assert read_picture(saved(Image.fromarray(pixels), "WEBP", quality=50)).lossy


def test_bmp_holds_alpha_and_a_profile(noise, rewrite, saved, srgb_profile):
    pixels = noise((5, 7, 4))
    content, notices = rewrite(saved(Image.fromarray(pixels), "PNG", icc_profile=srgb_profile, dpi=(300, 150)), "bmp")
    image = Image.open(io.BytesIO(content))
    assert np.array_equal(image, pixels) and image.info["dpi"] == pytest.approx((300, 150), abs=0.02)
    offset, size = struct.unpack_from("<II", content, 14 + 112)
    assert content[14 + offset :][:size] == srgb_profile == read_picture(content).metadata.icc_profile
    assert np.array_equal(read_picture(content).alpha[0, ..., 0], pixels[..., 3]) and notices == []


def test_sixteen_bit_bmp_reaches_white():
    content = struct.pack("<2sI4xI3i2H6I2H", b"BM", 58, 54, 40, 2, 1, 1, 16, *[0] * 6, 0x7FFF, 0x7C00)
    assert read_picture(content).samples.ravel().tolist() == [255, 255, 255, 255, 0, 0]


@pytest.mark.parametrize("palette", [[0] * 3 + [255] * 3, [255] * 3 + [0] * 3])
def test_one_bit_bmp_stays_one_bit(noise, rewrite, saved, palette):
    source = bytearray(saved(Image.fromarray(noise((5, 13), bool)), "BMP"))
    source[54:62] = [*palette[:3], 0, *palette[3:], 0]
    image = Image.open(io.BytesIO(rewrite(bytes(source), "bmp")[0]))
    assert image.mode == "1" and np.array_equal(image.convert("L"), Image.open(io.BytesIO(source)).convert("L"))


@pytest.mark.parametrize(
    ("bits", "greys", "row", "expected"),
    [
        (8, [0, 255], b"\0\1\1\0", [0, 255, 255, 0]),
        (4, [0, 255], b"\x01\x10\0\0", [0, 255, 255, 0]),
        (4, range(16), b"\x01\x2f\0\0", [0, 1, 2, 15]),
    ],
)
def test_a_grey_palette_does_not_decide_the_depth_of_a_bmp(bits, greys, row, expected):
    palette = b"".join(bytes([grey, grey, grey, 0]) for grey in greys)
    header = struct.pack("<2s8xI3i2H6I", b"BM", 54 + len(palette), 40, 4, 1, 1, bits, 0, 0, 0, 0, len(greys), 0)
    assert read_picture(header + palette + row).samples.ravel().tolist() == expected


def test_joined_frames_are_reported(noise, rewrite, saved):
    first, second = map(Image.fromarray, noise((2, 5, 5)))
    animation = read_picture(saved(first, "GIF", save_all=True, append_images=[second]))
    still = Picture.plain(np.zeros((2, 5, 5, 1), bool), like=animation)
    assert all("1 of 2" in rewrite(still, format)[1][0] for format in ("gif", "webp"))


def bmp(bits, rows, width, extra=b"", compression=0, info_size=40):
    """`rows` run from the bottom up. `extra` holds the palette or the masks."""
    info = struct.pack("<I2i2HI20x", info_size, width, len(rows), 1, bits, compression) + extra
    samples = b"".join(row.ljust(-(-len(row) // 4) * 4, b"\0") for row in rows)
    return struct.pack("<2sI4xI", b"BM", 14 + len(info) + len(samples), 14 + len(info)) + info + samples


def test_a_bmp_of_two_bits():
    palette = bytes([0, 0, 9, 0, 0, 8, 0, 0, 7, 0, 0, 0, 1, 2, 3, 0])
    picture = read_picture(bmp(2, [bytes([0b00011011, 0b01000000]), bytes([0b11111111, 0])], 5, palette))
    red, green, blue, mixed = [9, 0, 0], [0, 8, 0], [0, 0, 7], [3, 2, 1]
    assert picture.samples[0].tolist() == [[mixed] * 4 + [red], [red, green, blue, mixed, green]]


@pytest.mark.parametrize(("compression", "info_size"), [(3, 56), (6, 40)])
def test_a_bmp_with_four_bits_for_each_channel(compression, info_size):
    masks = struct.pack("<4I", 0x0F00, 0x00F0, 0x000F, 0xF000)
    picture = read_picture(bmp(16, [struct.pack("<3H", 0xF123, 0x80F0, 0)], 3, masks, compression, info_size))
    assert picture.pixels(0).tolist() == [[[17, 34, 51, 255], [0, 255, 0, 136], [0, 0, 0, 0]]]


@pytest.mark.parametrize("progressive", [False, True])
def test_a_jpeg_keeps_every_comment_and_tells_of_its_trailer(noise, saved, rewrite, progressive):
    plain = saved(Image.fromarray(noise((24, 24, 3))), "JPEG", comment=b"second", progressive=progressive)
    source = plain[:2] + b"\xff\xfe\0\x07first" + plain[2:]
    content, notices = rewrite(source + bytes(40), "png")
    assert Image.open(io.BytesIO(content)).info["Comment"] == "first\nsecond" and notices == []
    assert "motion photo" in rewrite(source + b"\0\0\0\x18ftypmp42\xff\xd9 video", "png")[1][0]
