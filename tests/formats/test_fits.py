"""FITS, checked against astropy's own reading and writing of whole files."""

import gzip
import io
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import restore
from restore.errors import RestoreError
from restore.formats import pages
from restore.formats.containers import NoClearPicture
from restore.formats.images import open_picture, probe, read_picture, write_picture
from restore.formats.picture import Picture


@pytest.fixture(autouse=True)
def small_groups(monkeypatch):
    monkeypatch.setattr(pages, "GROUP_SAMPLES", 1000)


def content_of(*units, **options):
    stream = io.BytesIO()
    fits.HDUList(list(units)).writeto(stream, **options)
    return stream.getvalue()


def opened(content, **options):
    return fits.open(io.BytesIO(content), **options)


def edited(content, value=None, history="", format="fits"):
    """The file as written with the sample at row 1, column 2 of each page set to `value`, and the notices."""
    stream = io.BytesIO()
    with open_picture(content) as picture:
        parts = [replace(part, metadata=replace(part.metadata, history=history)) for part in picture.loaded().parts()]
        for part in parts if value is not None else ():
            part.samples[:, 1, 2] = value
        notices = write_picture(Picture.joined(parts), stream, format)
    return stream.getvalue(), notices


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"])
def test_every_type_is_read_copied_and_created(noise, rewrite, dtype):
    data = noise((2, 3, 19, 21), dtype)
    source = content_of(fits.PrimaryHDU(data))
    samples = read_picture(source).samples
    assert samples.dtype == dtype and np.array_equal(samples, data.reshape(6, 19, 21, 1))
    assert edited(source)[0] == source
    with opened(rewrite(Picture.plain(samples), "fits")[0]) as file:
        file.verify("exception")
        assert np.array_equal(file[0].data, data.reshape(6, 19, 21))


@pytest.mark.parametrize(("dtype", "scale", "zero"), [("i2", 0.0457, 1500), ("i4", 1e-9, 1e9), ("f4", 0.3, 7)])
def test_scaled_samples_are_given_as_values_and_keep_their_stored_numbers(noise, dtype, scale, zero):
    stored = noise((3, 19, 21), dtype)
    unit = fits.PrimaryHDU(stored)
    unit.header.update(BSCALE=scale, BZERO=zero)
    source = content_of(unit)
    assert read_picture(source).samples[..., 0] == pytest.approx(
        stored.astype(float) * scale + zero, rel=1e-6, abs=1e-3
    )
    after = opened(edited(source, zero + 1000 * scale)[0], do_not_scale_image_data=True)[0].data.copy()
    assert after[:, 1, 2] == pytest.approx(1000, abs=100 if dtype == "i4" else 0)
    after[:, 1, 2] = stored[:, 1, 2]
    assert np.array_equal(after, stored)


@pytest.mark.parametrize(("zero", "scale", "nodata"), [(0, 1, -7), (32768, 1, 32761), (0, 0.5, np.nan)])
def test_blank_means_no_data(zero, scale, nodata):
    unit = fits.PrimaryHDU(np.where(np.eye(8), -7, 50).astype(np.int16))
    unit.header.update(BLANK=-7, BSCALE=scale, BZERO=zero)
    source = content_of(unit)
    picture = read_picture(source)
    assert np.array_equal([picture.nodata, picture.samples[0, 3, 3, 0]], [nodata] * 2, equal_nan=True)
    assert edited(source)[0] == source
    assert np.array_equal(read_picture(edited(source, format="tiff")[0]).nodata, nodata, equal_nan=True)


def test_only_the_picture_and_its_history_and_checksums_change(noise):
    table = fits.BinTableHDU.from_columns([fits.Column("t", "PJ()", array=[[1], [2, 3]])])
    units = fits.ImageHDU(noise((9, 9), "u2"), name="SCI"), fits.ImageHDU(noise((9, 9), "f4"), name="VAR"), table
    source = content_of(fits.PrimaryHDU(), *units, checksum=True)
    content, notices = edited(source, 5, history="mended by é\nEND" + "x" * 200)
    assert content[:2880] == source[:2880] and content[-4 * 2880 :] == source[-4 * 2880 :]
    assert notices == ["passed over VAR (9×9); --dataset names others"]
    with opened(content) as file:
        assert (file[1].verify_checksum(), file[1].verify_datasum()) == (1, 1)
        assert file[1].data[1, 2] == 5 and "".join(file[1].header["HISTORY"]).startswith(
            rf"restore {restore.__version__} mended by \xe9\nEND"
        )


def test_cards_that_break_the_standard_are_copied_as_they_are(noise):
    unit = fits.PrimaryHDU(noise((9, 9), "i2"))
    unit.header["OBSERVER"] = "12345678"
    source = content_of(unit).replace(b"OBSERVER= '12345678'", b"observ r= 'M\xfcller   ")
    assert edited(source)[0] == source


@pytest.mark.parametrize(
    ("dtype", "options", "scheme"),
    [
        ("u2", {}, "RICE_1"),
        ("i4", {"compression_type": "GZIP_1", "tile_shape": (2, 8, 16)}, "GZIP_1"),
        ("u1", {"compression_type": "PLIO_1"}, "PLIO_1"),
        ("i2", {"compression_type": "HCOMPRESS_1", "hcomp_scale": 4}, "HCOMPRESS_1"),
        ("f4", {"quantize_method": 1}, "GZIP_2"),
        ("f8", {"compression_type": "GZIP_1", "quantize_level": 0}, "GZIP_1"),
    ],
    ids=str,
)
def test_tiles_are_written_without_a_second_loss(noise, dtype, options, scheme):
    data = noise((5, 20, 24), dtype) // (4 if dtype == "i2" else 1) if dtype[0] != "f" else noise((5, 20, 24), dtype)
    if data.dtype.kind == "f":
        data[0, 5, 5] = np.nan
    source = content_of(fits.PrimaryHDU(), fits.CompImageHDU(data, **options), checksum=True)
    expected = opened(source)[1].data.copy()
    is_lossy = not np.array_equal(expected, data, equal_nan=True)
    expected[:, 1, 2] = 9
    content, notices = edited(source, 9)
    assert np.array_equal(opened(content)[1].data, expected, equal_nan=True) and bool(notices) == is_lossy
    stored = opened(content, disable_image_compression=True)[1]
    assert (stored.header["ZCMPTYPE"], stored.verify_checksum(), stored.verify_datasum()) == (scheme, 1, 1)


def test_gzip_is_read_and_written(noise):
    source = content_of(fits.PrimaryHDU(), fits.CompImageHDU(noise((9, 9), "i2")))
    assert gzip.decompress(edited(gzip.compress(source), format="fits.gz")[0]) == edited(source)[0]
    with pytest.raises(NoClearPicture, match="gzip, and is not a FITS"):
        probe(gzip.compress(b"a log"))


@pytest.mark.parametrize(
    ("names", "asked", "chosen"),
    [
        ("SCI ERR DQ SCI SKY", [], ["SCI,1", "SCI,4"]),
        ("CCD1 CCD2 CCD1.WHT BPM", [], ["CCD1", "CCD2"]),
        ("SCI ERR SCI", ["sci,3", "2"], ["ERR", "SCI,3"]),
        ("SCI MASK", ["*"], ["SCI", "MASK"]),
    ],
)
def test_which_extensions_are_pictures(names, asked, chosen):
    units = [fits.ImageHDU(np.zeros((8, 8)), name=name, ver=at) for at, name in enumerate(names.split(), 1)]
    with open_picture(content_of(fits.PrimaryHDU(), *units), datasets=asked) as picture:
        assert [part.name for part in picture.parts()] == chosen


def test_a_file_without_a_picture_says_what_it_holds():
    table = fits.BinTableHDU.from_columns([fits.Column("t", "D", array=[1])], name="EVENTS")
    source = content_of(fits.PrimaryHDU(np.zeros(50)), table, fits.ImageHDU(np.zeros((8, 9)), name="VAR"))
    for datasets in ([], ["EVENTS"]):
        with pytest.raises(NoClearPicture, match=r"PRIMARY \(50\), EVENTS \(a table\), VAR \(8×9\)"):
            probe(source, datasets=datasets)


@pytest.mark.parametrize("size", [100, 2880 + 50, 2 * 2880 + 4, 3 * 2880, 4 * 2880 + 10])
def test_a_cut_anywhere_is_called_one(size):
    source = content_of(fits.PrimaryHDU(np.zeros((8, 9))), fits.ImageHDU(np.zeros((80, 9)), name="VAR"))
    with pytest.raises(RestoreError, match="FITS file is truncated"):
        probe(source[:size])


def test_colour_and_alpha_are_kept_in_a_new_file(noise, rewrite):
    picture = replace(Picture.plain(noise((1, 6, 7, 3))), alpha=noise((1, 6, 7, 1)))
    content, notices = rewrite(picture, "fits")
    with opened(content) as file:
        assert np.array_equal(file[0].data, np.moveaxis(picture.samples[0], -1, 0)) and "ALPHA" in notices[0]
        assert np.array_equal(file["ALPHA"].data, picture.alpha[0, ..., 0])
    assert np.array_equal(read_picture(content).samples, picture.samples)


def test_like_extensions_become_one_array_with_a_notice(noise):
    data = noise((2, 8, 9), "u2")
    content, notices = edited(content_of(fits.PrimaryHDU(data[0]), fits.ImageHDU(data[1])), format="npy")
    assert np.array_equal(np.load(io.BytesIO(content)), data) and "the FITS header" in notices[0]


@pytest.mark.parametrize(
    "name", ["FLUXERR", "ERRS", "RMSMAP", "WEIGHTMAP", "SKYVAR", "MASKIMG", "VAR_POISSON", "ALPHA", "WAVELENGTH", "SKY"]
)
def test_an_extension_that_describes_the_picture_is_passed_over_and_named(noise, name):
    pictures = ["H_ALPHA", "SKY_SUBTRACTED", "CONTINUUM", "STATION"]
    source = content_of(fits.PrimaryHDU(), *(fits.ImageHDU(noise((8, 9)), name=each) for each in [name, *pictures]))
    assert [part.name for part in read_picture(source).parts()] == pictures
    assert [f"passed over {name} (8×9)" in notice for notice in edited(source)[1]] == [True]


@pytest.mark.parametrize(
    ("first", "second", "is_picture"),
    [((70, 8, 9), (70, 31), False), ((80, 90), (200, 6), False), ((70, 8, 9), (8, 9), True), ((8, 9), (20, 30), True)],
)
def test_an_unnamed_log_of_times_and_pointings_is_no_picture(noise, first, second, is_picture):
    source = content_of(fits.PrimaryHDU(noise(first, "f4")), fits.ImageHDU(noise(second, "f8")))
    assert bool(read_picture(source).further) == is_picture


def test_frames_in_a_table_are_named(noise, rewrite):
    table = fits.BinTableHDU.from_columns([fits.Column("FLUX", "72E", dim="(9,8)", array=noise((3, 8, 9), "f4"))])
    with pytest.raises(NoClearPicture, match=r"FLUX.*not examined"):
        probe(content_of(fits.PrimaryHDU(), table, fits.ImageHDU(noise((8, 9)), name="APERTURE")))
    picture = read_picture(content_of(fits.PrimaryHDU(noise((8, 9))), table))
    assert "FLUX" in rewrite(Picture.plain(picture.samples > 0, like=picture), "png")[1][0]


@pytest.mark.parametrize(("at", "datasum"), [(2890, 0), (75, 1)], ids=["samples", "header"])
def test_a_failing_checksum_is_reported_and_goes_on_failing(noise, at, datasum):
    source = bytearray(content_of(fits.PrimaryHDU(noise((8, 9))), checksum=True))
    source[at] ^= 1
    content, notices = edited(bytes(source), 7, "mended")
    assert "checksum of PRIMARY fails" in notices[0]
    assert (opened(content)[0].verify_checksum(), opened(content)[0].verify_datasum()) == (0, datasum)


@pytest.mark.parametrize(
    ("primary", "own", "expected"),
    [
        ({}, {}, (False, None, None)),
        ({"EXPTIME": 9, "GAIN": 1.0}, {"GAIN": 2.5, "SATURATE": 60000}, (True, 2.5, 60000)),
        ({"INSTRUME": "cmos", "GAIN": 139, "EGAIN": 0.9}, {}, (True, 0.9, None)),
        ({"EXPTIME": 9, "CCDGAIN": 2, "NCOMBINE": 5}, {"BUNIT": "ELECTRONS"}, (False, 1, None)),
        ({"EXPTIME": 9, "CCDGAIN": 2}, {"BUNIT": "ELECTRONS/S"}, (True, None, None)),
        ({"TELESCOP": "dish", "GAIN": "high"}, {"BUNIT": "Jy/beam"}, (False, None, None)),
    ],
)
def test_the_headers_tell_of_the_exposure(noise, primary, own, expected):
    units = fits.PrimaryHDU(header=fits.Header(primary)), fits.ImageHDU(noise((8, 9)), fits.Header(own))
    origin = read_picture(content_of(*units)).origin
    assert (origin.exposure, origin.gain, origin.saturation) == expected


def test_a_mask_keeps_the_world_coordinates_and_their_axes(noise, rewrite):
    cards = {"CTYPE1": "RA---TAN-SIP", "CRVAL1": 10.5, "CD1_2": 1e-4, "A_0_2": 1e-7, "CRVAL4": 3.0, "RADESYS": "ICRS"}
    picture = read_picture(
        content_of(fits.PrimaryHDU(noise((1, 2, 8, 9), "u2"), fits.Header(cards | {"BUNIT": "adu"})))
    )
    (mask,) = opened(rewrite(Picture.plain(picture.samples > 0, like=picture), "fits")[0])
    assert {key: mask.header[key] for key in cards} == cards and "BUNIT" not in mask.header
    assert mask.data.shape == (1, 2, 8, 9) and mask.data.dtype == np.uint8
