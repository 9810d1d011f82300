import io
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageSequence, PngImagePlugin

from restore.errors import RestoreError
from restore.formats.images import probe, read_picture
from restore.formats.picture import Picture


def chunk(kind, data):
    return struct.pack(">I4s", len(data), kind) + data + struct.pack(">I", zlib.crc32(kind + data))


def png(width, depth, colour_type, rows, *chunks):
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, len(rows), depth, colour_type, 0, 0, 0))
    data = chunk(b"IDAT", zlib.compress(b"".join(b"\0" + row for row in rows)))
    return b"\x89PNG\r\n\x1a\n" + header + b"".join(chunks) + data + chunk(b"IEND", b"")


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_samples_survive(noise, rewrite, dtype, channels):
    pixels = noise((9, 7, channels), dtype)
    content = imagecodecs.png_encode(pixels)
    picture = read_picture(content)
    assert np.array_equal(picture.samples[0], pixels[..., : 3 if channels > 2 else 1])
    assert np.array_equal(np.atleast_3d(imagecodecs.png_decode(rewrite(content, "png")[0])), pixels)


def test_many_bands_make_one_sound_stream(noise, rewrite):
    samples = noise((1, 1300, 500, 3), "uint16")
    content, _ = rewrite(Picture.plain(samples), "png")
    assert content.count(b"IDAT") > 2 and np.array_equal(imagecodecs.png_decode(content), samples[0])
    data = b"".join(data for kind, data in chunks_of(content) if kind == b"IDAT")
    assert len(zlib.decompress(data)) == samples.nbytes + 1300  # zlib verifies the checksum


def chunks_of(content):
    position = 8
    while position < len(content):
        size, kind = struct.unpack_from(">I4s", content, position)
        yield kind, content[position + 8 : position + 8 + size]
        position += size + 12


def test_low_depths_are_stretched_and_one_bit_stays_one_bit(rewrite):
    assert read_picture(png(4, 2, 0, [b"\x1b"])).samples.ravel().tolist() == [0, 85, 170, 255]
    picture = read_picture(png(3, 1, 0, [b"\xa0"]))
    repaired = picture.with_samples(np.array([20, 200, 255], np.uint8).reshape(1, 1, 3, 1))
    image = Image.open(io.BytesIO(rewrite(repaired, "png")[0]))
    assert image.mode == "1" and np.array(image).tolist() == [[False, True, True]]


def test_a_palette_is_expanded_with_its_alpha_and_background(rewrite):
    extras = chunk(b"PLTE", bytes([1, 2, 3, 4, 5, 6])), chunk(b"tRNS", b"\x80"), chunk(b"bKGD", b"\1")
    content, _ = rewrite(png(2, 8, 3, [b"\1\0"], chunk(b"sBIT", b"\5\5\5"), *extras), "png")
    assert imagecodecs.png_decode(content).tolist() == [[[4, 5, 6, 255], [1, 2, 3, 128]]]
    found = dict(chunks_of(content))
    assert found[b"bKGD"] == b"\0\4\0\5\0\6" and found[b"sBIT"] == b"\5\5\5\x08"


@pytest.mark.parametrize(
    ("repaired", "keeps_key"), [([7, 9, 30], True), ([7, 7, 200], False), ([8, 9, 200], False)], ids=str
)
def test_a_repair_never_changes_what_a_colour_key_hides(rewrite, repaired, keeps_key):
    picture = read_picture(png(3, 8, 0, [bytes([7, 9, 200])], chunk(b"tRNS", b"\0\7")))
    content, _ = rewrite(picture.with_samples(np.array(repaired, np.uint8).reshape(1, 1, 3, 1)), "png")
    assert imagecodecs.png_decode(content)[0].T.tolist() == [repaired, [0, 255, 255]]
    assert (b"tRNS" in dict(chunks_of(content))) == keeps_key


def test_ancillary_chunks_are_copied_exactly(rewrite):
    kept = {
        b"gAMA": struct.pack(">I", 45455),
        b"cHRM": bytes(range(32)),
        b"sRGB": b"\0",
        b"cICP": b"\1\x0d\0\1",
        b"pHYs": struct.pack(">IIB", 3, 4, 0),
        b"tEXt": b"Author\0caf\xe9",
        b"zTXt": b"Notes\0\0" + zlib.compress(b"long"),
        b"iTXt": "Title\0\0\0ja\0\0猫".encode(),
        b"prVt": b"safe to copy",
    }
    source = png(1, 8, 0, [b"\1"], *(chunk(*item) for item in kept.items()), chunk(b"prVT", b"unsafe"))
    content, notices = rewrite(source, "png")
    assert kept.items() <= dict(chunks_of(content)).items()
    assert b"unsafe" not in content and "prVT" in notices[0] and len(notices) == 1
    assert "PNG text" in rewrite(source, "tiff")[1][-1]


def test_compressed_xmp_is_found(saved):
    text = PngImagePlugin.PngInfo()
    text.add_itxt("XML:com.adobe.xmp", "<x/>", zip=True)
    assert read_picture(saved(Image.new("L", (1, 1)), "PNG", pnginfo=text)).metadata.xmp == b"<x/>"


def test_damage_is_fatal_in_samples_but_not_in_text(rewrite, capfd, caplog):
    source = png(1, 8, 0, [b"\1"], chunk(b"tEXt", b"a\0b"))
    assert "tEXt is damaged" in rewrite(source.replace(b"a\0b", b"a\0c"), "png")[1][0]
    assert capfd.readouterr().err == "" and all(record.levelname == "DEBUG" for record in caplog.records)
    with pytest.raises(RestoreError, match="damaged"):
        read_picture(source[:-14] + b"??" + source[-12:])


def test_no_limit_on_the_length_of_a_side(noise):
    row = noise(1_000_001)
    assert np.array_equal(read_picture(png(len(row), 8, 0, [row.tobytes()])).samples.ravel(), row)


@pytest.mark.parametrize("disposal", [0, 1, 2])
@pytest.mark.parametrize("blend", [0, 1])
def test_animation_frames_are_those_that_pillow_shows(noise, rewrite, saved, disposal, blend):
    frames = np.repeat(noise((1, 8, 8, 4)), 4, axis=0)
    for index, frame in enumerate(frames):
        frame[index : index + 3, 2:5] = noise((3, 3, 4))
    frames[..., 3] = 255
    first, *others = map(Image.fromarray, frames)
    timing = {"duration": [10, 20, 30, 1500], "loop": 3}
    drawing = {"disposal": [0, disposal, 0, 0], "blend": blend}
    source = saved(first, "PNG", save_all=True, append_images=others, **drawing, **timing)

    def shown(content):
        image = Image.open(io.BytesIO(content))
        return [(np.array(f).tolist(), f.info["duration"], f.info["loop"]) for f in ImageSequence.Iterator(image)]

    assert probe(source).pages == 4
    assert shown(rewrite(source, "png")[0]) == shown(source)


def test_half_transparent_frames_blend_at_sixteen_bits():
    def frame(number):
        return chunk(b"fcTL", struct.pack(">5I2H2B", number, 1, 1, 0, 0, 1, 10, 0, 1))

    source = png(1, 16, 4, [struct.pack(">2H", 1000, 65535)], chunk(b"acTL", struct.pack(">II", 2, 0)), frame(0))
    second = frame(1) + chunk(b"fdAT", struct.pack(">I", 2) + zlib.compress(struct.pack(">B2H", 0, 6000, 13107)))
    picture = read_picture(source[:-12] + second + source[-12:])
    assert picture.samples.ravel().tolist() == [1000, 2000] and picture.alpha.ravel().tolist() == [65535, 65535]
