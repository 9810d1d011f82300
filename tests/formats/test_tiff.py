import io
from html import escape

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence

from restore.errors import RestoreError
from restore.formats.images import probe, read_picture
from restore.formats.picture import Picture
from restore.formats.tiff import writer
from tests.cli.driving import run


def tiff(data, **options):
    stream = io.BytesIO()
    tifffile.imwrite(stream, data, **options)
    return stream.getvalue()


def pages(*arguments):
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream) as file:
        for data, options in arguments:
            file.write(data, metadata=None, **options)
    return stream.getvalue()


def opened(content):
    return tifffile.TiffFile(io.BytesIO(content))


@pytest.mark.parametrize("dtype", ["bool", "u1", "i1", "u2", "i2", "u4", "i4", "i8", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">", "compression": "lzw"},
        {"bigtiff": True, "compression": "zstd", "tile": (16, 16)},
        {"compression": "packbits", "photometric": "miniswhite"},
    ],
    ids=["plain", "big-endian lzw", "bigtiff tiles", "min-is-white"],
)
def test_a_stack_keeps_its_samples_and_layout(noise, rewrite, dtype, options):
    data = noise((3, 19, 21), dtype)
    source = tiff(data, **({"photometric": "minisblack"} | options))
    picture = read_picture(source)
    assert picture.samples.shape == (3, 19, 21, 1) and picture.samples.dtype.isnative
    before, after = opened(source), opened(rewrite(picture, "tiff")[0])
    assert after.asarray().dtype == data.dtype and np.array_equal(after.asarray(), data)
    assert (after.byteorder, after.is_bigtiff) == (before.byteorder, before.is_bigtiff)
    for name in ("compression", "photometric", "tile", "bitspersample"):
        assert getattr(after.pages[2], name) == getattr(before.pages[2], name)


@pytest.mark.parametrize(
    ("channels", "options", "restored"),
    [
        (3, {"photometric": "rgb"}, 3),
        (4, {"photometric": "rgb", "extrasamples": ["assocalpha"]}, 3),
        (5, {"photometric": "rgb", "extrasamples": ["unassalpha", "unspecified"]}, 3),
        (2, {"photometric": "miniswhite", "extrasamples": ["unassalpha"]}, 1),
        (4, {"photometric": "separated"}, 4),
        (3, {"photometric": "cielab"}, 3),
        (7, {"photometric": "minisblack"}, 7),
    ],
    ids=str,
)
@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_channels_keep_their_meaning(noise, rewrite, channels, options, restored, planar):
    data = noise((9, 11, channels) if planar == "contig" else (channels, 9, 11), "uint16")
    source = tiff(data, planarconfig=planar, compression="zlib", predictor=True, **options)
    assert read_picture(source).samples.shape == (1, 9, 11, restored)
    before, after = opened(source).pages[0], opened(rewrite(source, "tiff")[0]).pages[0]
    assert np.array_equal(after.asarray(), data)
    assert (after.photometric, after.extrasamples, after.predictor) == (before.photometric, before.extrasamples, 2)


def test_premultiplied_colours_are_divided_for_png(rewrite):
    source = tiff(np.array([[[10, 20, 51, 51]]], np.uint8), photometric="rgb", extrasamples=["assocalpha"])
    content, notices = rewrite(source, "png")
    assert imagecodecs.png_decode(content).ravel().tolist() == [50, 100, 255, 51] and "premultiplied" in notices[0]


def test_twelve_bits_are_declared_and_kept(noise, rewrite):
    data = noise((5, 7), "uint16") >> 4
    picture = read_picture(tiff(data, bitspersample=12))
    assert picture.declared_range == (0, 4095)
    page = opened(rewrite(picture, "tiff")[0]).pages[0]
    assert page.bitspersample == 12 and np.array_equal(page.asarray(), data)
    with pytest.raises(RestoreError, match="12 bits"):
        rewrite(picture.with_samples(picture.samples + 5000), "tiff")


def test_min_is_white_is_read_as_displayed():
    four_bits = tiff(np.array([[0, 5, 15]], np.uint8), bitspersample=4, photometric="miniswhite")
    assert read_picture(four_bits).samples.ravel().tolist() == [255, 170, 0]
    radiograph = tiff(np.array([[0, 4095]], np.uint16), photometric="miniswhite")
    assert read_picture(radiograph).declared_range == (65535 - 4095, 65535)


def test_a_palette_becomes_colour(noise, rewrite):
    indices, colours = noise((6, 8)), noise((256, 3))
    source = tiff(indices, colormap=colours.T.astype(np.uint16) * 257)
    assert np.array_equal(opened(rewrite(source, "tiff")[0]).asarray(), colours[indices])


@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_ccitt"])
def test_a_fax_stays_a_fax(noise, rewrite, saved, compression):
    bits = noise((2, 30, 45), bool)
    first, second = map(Image.fromarray, bits)
    source = saved(first, "TIFF", compression=compression, save_all=True, append_images=[second])
    image = Image.open(io.BytesIO(rewrite(source, "tiff")[0]))
    assert np.array_equal([np.array(page) for page in ImageSequence.Iterator(image)], bits)
    assert image.info["compression"] == "group4"


@pytest.mark.parametrize(("mode", "compression"), [("RGB", "jpeg"), ("YCbCr", "jpeg"), ("YCbCr", "tiff_lzw")])
@pytest.mark.parametrize("orientation", [1, 3, 6])
def test_jpeg_and_ycbcr_become_lossless_rgb(rewrite, saved, mode, compression, orientation):
    ramp = Image.merge("RGB", [Image.linear_gradient("L").rotate(angle) for angle in (0, 90, 180)])
    picture = read_picture(saved(ramp.convert(mode), "TIFF", compression=compression, tiffinfo={274: orientation}))
    assert np.abs(picture.samples[0] - np.array(ramp, float)).mean() < 2
    assert picture.lossy == (picture.quantization is not None) == (compression == "jpeg")
    assert np.array_equal(opened(rewrite(picture, "tiff")[0]).asarray(), picture.samples[0])


@pytest.mark.parametrize("options", [{}, {"byteorder": ">"}, {"truncate": True}, {"compression": "zlib"}], ids=str)
def test_an_imagej_hyperstack_keeps_its_calibration(noise, rewrite, options):
    data = noise((2, 3, 2, 20, 30), "uint16")
    calibration = {"axes": "TZCYX", "spacing": 0.3, "unit": "um", "Info": "µ-scope", "Ranges": (0.0, 9.0, 1.0, 8.0)}
    source = tiff(data, imagej=True, resolution=(2.5, 2.5), metadata=calibration, **options)
    content, notices = rewrite(source, "tiff")
    after = opened(content)
    assert probe(source).pages == len(after.pages) == 12 and notices == []
    assert np.array_equal(after.asarray(), data) and after.series[0].axes == "TZCYX"
    assert after.imagej_metadata == opened(source).imagej_metadata and after.pages[0].resolution == (2.5, 2.5)
    if "compression" not in options:  # ImageJ then reads on from the first page
        assert np.diff([page.dataoffsets[0] for page in after.pages]).tolist() == [1200] * 11


def test_a_stack_that_could_be_memory_mapped_still_can(noise, rewrite, tmp_path):
    data = noise((2, 5, 6, 7), "uint16")
    (tmp_path / "a.tif").write_bytes(rewrite(tiff(data, metadata={"exposure": 3}), "tiff")[0])
    assert np.array_equal(tifffile.memmap(tmp_path / "a.tif"), data)


def test_ome_keeps_its_calibration_but_not_the_name_of_the_input(noise, rewrite):
    data = noise((2, 5, 6, 7), "uint16")
    source = tiff(data, ome=True, metadata={"axes": "CZYX", "PhysicalSizeX": 0.25, "UUID": "urn:uuid:1"})
    xml = opened(source).ome_metadata
    xml = xml.replace(
        'PlaneCount="10"/>', 'PlaneCount="10"><UUID FileName="noisy.ome.tif">urn:uuid:1</UUID></TiffData>'
    )
    assert "noisy.ome.tif" in xml
    source = tiff(data, description=xml, metadata=None)
    after = opened(rewrite(source, "tiff")[0])
    assert np.array_equal(after.asarray(), data) and after.series[0].axes == "CZYX"
    assert 'PhysicalSizeX="0.25"' in after.ome_metadata and "noisy.ome.tif" not in after.ome_metadata


@pytest.mark.parametrize("byteorder", ["<", ">"])
def test_private_tags_are_copied_page_by_page(noise, rewrite, byteorder):
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream, byteorder=byteorder) as file:
        for number in (1, 2):
            tags = [(33550, "d", 3, (30.0, 30.0, number)), (65000, "2i", 1, (-number, 3)), (65001, "h", 1, -number)]
            description = f"é {number}".encode()
            file.write(noise((4, 5)), extratags=tags, description=description, resolution=(number, 7), metadata=None)
    after = opened(rewrite(stream.getvalue(), "tiff")[0])
    for old, new in zip(opened(stream.getvalue()).pages, after.pages, strict=True):
        for code in (270, 282, 283, 296, 305, 33550, 65000, 65001):
            assert (new.tags[code].value, new.tags[code].dtype) == (old.tags[code].value, old.tags[code].dtype)


def test_bigtiff_is_chosen_when_needed_and_holds_exif(rewrite, saved, monkeypatch):
    exif = Image.Exif()
    exif[0x8769] = {0x9003: "2020:01:02 03:04:05"}
    monkeypatch.setattr(writer, "_CLASSIC_LIMIT", 100)
    content, _ = rewrite(saved(Image.new("L", (20, 20)), "PNG", exif=exif), "tiff")
    for after in map(opened, (content, rewrite(content, "tiff")[0])):
        assert after.is_bigtiff and after.pages[0].tags["ExifTag"].value["DateTimeOriginal"] == "2020:01:02 03:04:05"


def test_a_thumbnail_is_dropped_with_a_notice(noise, rewrite):
    data = noise((20, 20))
    content, notices = rewrite(pages((data[::4, ::4], {"subfiletype": 1}), (data, {})), "tiff")
    assert np.array_equal(opened(content).asarray(), data) and "1 thumbnail" in notices[0]


def test_pages_that_differ_keep_their_own_samples_and_tags(noise, rewrite):
    given = [
        (noise((4, 5)), {"description": "cover"}),
        (noise((4, 5)), {"resolution": (300, 300)}),
        (noise((6, 5), "uint16"), {"compression": "lzw", "photometric": "miniswhite"}),
        (noise((7, 9, 4)), {"photometric": "rgb", "extrasamples": ["unassalpha"], "description": "plate"}),
        (noise((4, 5)), {}),
    ]
    source = pages(*given)
    picture = read_picture(source)
    assert [len(part.samples) for part in picture.parts()] == [2, 1, 1, 1]
    assert probe(source).sample_count == sum(data.size for data, _ in given)
    for before, after in zip(opened(source).pages, opened(rewrite(picture, "tiff")[0]).pages, strict=True):
        assert after.dtype == before.dtype and np.array_equal(after.asarray(), before.asarray())
        for name in ("compression", "photometric", "description", "resolution", "extrasamples"):
            assert getattr(after, name) == getattr(before, name)
    with pytest.raises(RestoreError, match="NPY cannot hold pages that differ"):
        rewrite(picture, "npy")
    with pytest.raises(RestoreError, match="its pages make 342 samples"):
        read_picture(source, max_pixels=341)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"imagej": True, "truncate": True}], ids=str)
def test_a_stack_that_is_cut_short_is_not_taken_for_a_smaller_one(noise, options):
    source = tiff(noise((6, 40, 40)), **options)
    with pytest.raises(RestoreError, match="truncated"):
        read_picture(source[: len(source) // 2])


@pytest.mark.parametrize("dialect", [{"imagej": True}, {"ome": True}], ids=str)
def test_a_microscopists_colour_table_is_only_a_way_to_show_the_values(noise, rewrite, dialect):
    data, table = noise((2, 6, 8)), noise((3, 256), "uint16")
    source = tiff(data, colormap=table, photometric="palette", **dialect)
    after = opened(rewrite(source, "tiff")[0])
    assert np.array_equal(read_picture(source).samples[..., 0], data) and np.array_equal(after.asarray(), data)
    assert np.array_equal(after.pages[0].colormap, table)


def test_an_imagej_stack_cut_in_its_second_page_is_not_taken_for_one_page(noise, rewrite):
    source = tiff(noise((6, 40, 40)), imagej=True, truncate=True)
    with pytest.raises(RestoreError, match="fewer than the 6 pages"):
        read_picture(source[: -4 * 1600 - 800])
    assert "declares 6 pages but holds 1" in rewrite(source[: -5 * 1600], "tiff")[1][0]


@pytest.mark.parametrize("options", [{"byteorder": ">"}, {"compression": "zlib"}], ids=str)
def test_a_large_imagej_stack_has_one_directory_and_is_no_bigtiff(noise, rewrite, monkeypatch, options):
    data = noise((5, 6, 7), "uint16")
    monkeypatch.setattr(writer, "_CLASSIC_LIMIT", 100)
    after = opened(rewrite(tiff(data, imagej=True, **options), "tiff")[0])
    assert (after.is_bigtiff, len(after.pages)) == (False, 1) and np.array_equal(after.asarray(), data)


def ome_xml(*places):
    """For one image of 6×7 pages. Each place is the content of a TiffData element, from its attributes on."""
    size = f'SizeX="7" SizeY="6" SizeZ="{len(places)}" SizeC="1" SizeT="1"'
    planes = "".join(f'<TiffData FirstZ="{z}" PlaneCount="1" {place}</TiffData>' for z, place in enumerate(places))
    pixels = f'<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" {size}>{planes}</Pixels>'
    return f'<?xml version="1.0"?><OME UUID="urn:uuid:0"><Image ID="Image:0">{pixels}</Image></OME>'


def test_ome_directory_numbers_follow_when_a_thumbnail_goes(noise, rewrite):
    data, first = noise((2, 6, 7)), {"description": ome_xml('IFD="0">', 'IFD="2">')}
    source = pages((data[0], first), (data[0, :2, :2], {"subfiletype": 1}), (data[1], {}))
    after = opened(rewrite(source, "tiff")[0])
    assert len(after.pages) == 2 and np.array_equal(after.asarray(), data) and 'IFD="1"' in after.ome_metadata


def test_the_results_of_an_ome_set_name_each_other(noise, tmp_path):
    data, names = noise((2, 6, 7)), ["a&b.ome.tif", "c.ome.tif"]
    xml = ome_xml(*(f'IFD="0"><UUID FileName="{escape(name)}">urn:uuid:{z}</UUID>' for z, name in enumerate(names)))
    for z, name in enumerate(names):
        own = xml.replace('UUID="urn:uuid:0"', f'UUID="urn:uuid:{z}"')
        tifffile.imwrite(tmp_path / name, data[z], description=own, metadata=None)
    run("noise --noise 1 --kind salt", tmp_path)
    for name in names:
        assert (
            tifffile.imread(tmp_path / name.replace(".ome", ".noisy.ome")).tolist() == np.full((2, 6, 7), 255).tolist()
        )


def test_each_page_keeps_its_kind_of_alpha(noise, rewrite):
    kinds = ["assocalpha", "unassalpha", "unspecified"]
    source = pages(*((noise((4, 5, 4)), {"photometric": "rgb", "extrasamples": [kind]}) for kind in kinds))
    assert [page.extrasamples for page in opened(rewrite(source, "tiff")[0]).pages] == [(1,), (2,), (0,)]


@pytest.mark.parametrize(("text", "value"), [("-9999", -9999), ("-3.40282346639e+38", np.finfo("f4").min), ("x", None)])
def test_gdal_declares_no_data(noise, rewrite, text, value):
    source = tiff(noise((5, 6), "f4"), extratags=[(42113, "s", 0, text)])
    assert read_picture(source).nodata == read_picture(rewrite(source, "tiff")[0]).nodata == value


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_sparse_file_stays_sparse(noise, rewrite, compression):
    tiles = [noise((16, 16), "i2"), None, None, noise((4, 8), "i2")]
    source = tiff(iter(tiles), shape=(20, 24), dtype="i2", tile=(16, 16), compression=compression)
    absent = read_picture(source).absent[0, ..., 0]
    assert absent[:16, 16:].all() and absent[16:, :16].all() and absent.sum() == 16 * 8 + 4 * 16
    after = opened(rewrite(source, "tiff")[0]).pages[0]
    assert [size > 0 for size in after.databytecounts] == [True, False, False, True]
    assert np.array_equal(after.asarray(), opened(source).asarray())


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_a_lerc_mask_is_kept(noise, rewrite, dtype):
    data, valid = noise((16, 16), dtype), noise((16, 16), bool)
    segments = iter([bytes(imagecodecs.lerc_encode(data, masks=valid))])
    source = tiff(segments, shape=data.shape, dtype=dtype, compression="lerc", rowsperstrip=16)
    assert np.array_equal(read_picture(source).absent[0, ..., 0], ~valid)
    content = rewrite(source, "tiff")[0]
    page = opened(content).pages[0]
    samples, mask = imagecodecs.lerc_decode(content[page.dataoffsets[0] :][: page.databytecounts[0]], masks=True)
    assert np.array_equal(mask, valid) and np.array_equal(samples[valid], data[valid])
    assert "no data" in rewrite(source, "npy")[1][0]


GEOTAGS = [(33550, "d", 3, (30.0, 30.0, 0.0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0))]


@pytest.mark.parametrize("bits", [8, 4, 1])
def test_a_map_keeps_its_class_codes(noise, rewrite, bits):
    codes, table = noise((16, 24)) >> 8 - bits, noise((3, 256), "u2")
    source = tiff(codes, colormap=table, photometric="palette", bitspersample=bits, extratags=GEOTAGS)
    origin, page = read_picture(source).origin, opened(rewrite(source, "tiff")[0]).pages.first
    assert origin.georeferenced and origin.palette
    assert np.array_equal(page.asarray(), codes) and np.array_equal(page.colormap[:, : 2**bits], table[:, : 2**bits])


def test_a_mask_page_marks_no_data_and_is_kept(noise, rewrite):
    data, valid = noise((2, 16, 24, 3)), noise((16, 24), bool)
    mask = {"subfiletype": 4, "photometric": "mask"}
    source = pages((data[0], {}), (data[0, ::2, ::2], {"subfiletype": 1}), (valid, mask), (data[1], {}))
    absent = read_picture(source).absent
    assert (absent[0] == ~valid[..., None]).all() and not absent[1].any()
    first, kept, second = opened(rewrite(source, "tiff")[0]).pages
    assert kept.is_mask and np.array_equal(kept.asarray(), valid)
    assert np.array_equal([first.asarray(), second.asarray()], data)


@pytest.mark.parametrize("order", "<>")
def test_a_map_s_mask_keeps_its_place(noise, rewrite, order):
    source = read_picture(tiff(noise((16, 24)), extratags=[*GEOTAGS, (42113, "s", 0, "0")], byteorder=order))
    mask = Picture.plain(source.samples > 9, like=source)
    content, notices = rewrite(mask, "tiff")
    tags = opened(content).pages.first.tags
    assert [tags.valueof(code) for code, *_ in GEOTAGS] == [tag[3] for tag in GEOTAGS] and 42113 not in tags
    assert not notices and "GeoTIFF" in rewrite(mask, "png")[1][0]
