import io
import sys
from functools import partial
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest

from restore.errors import RestoreError
from restore.formats.containers import NoClearPicture
from restore.formats.hdf5 import reader
from restore.formats.images import open_picture, probe, read_picture, write_picture
from restore.formats.picture import Picture
from restore.formats.signals.read import read_array
from tests.cli.driving import files, start

FRAMES = np.random.default_rng(0).integers(100, 4000, (5, 8, 9), np.uint16)
MENDED = np.where(np.arange(72).reshape(8, 9) == 11, 7, FRAMES)


@pytest.fixture(autouse=True)
def small_slabs_in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(reader, "GROUP_SAMPLES", 150)


def make(path, items, attributes=(), **options):
    with h5py.File(path, "w", **options) as file:
        for name, item in items.items():
            file.create_dataset(name, **item) if isinstance(item, dict) else file.__setitem__(name, item)
        for name, key, value in attributes:
            file[name].attrs[key] = value
    return Path(path)


def mend(path, *datasets):
    """Write out/result.h5 with the sample at row 1, column 2 of each page set to 7, and return the notices."""
    with open_picture(Path(path), datasets=datasets) as picture:
        parts = [part.with_samples(part.samples.copy()) for part in picture.loaded().parts()]
        for part in parts:
            part.samples[:, 1, 2] = 7
        return write_picture(Picture.joined(parts), Path("out/result.h5"), "hdf5")


@pytest.mark.parametrize(
    ("names", "attributes", "chosen"),
    [
        ("e/d/counts e/d/other", [("e/d", "signal", np.bytes_("counts"))], ["e/d/counts"]),
        ("e/d/counts e/d/other", [("e/d/other", "signal", 1)], ["e/d/other"]),
        ("a/x b/x", [("a", "signal", "x"), ("b", "signal", ["x"]), ("/", "default", "b")], ["b/x"]),
        ("e/i/cam/data e/i/other", [("e/i/cam", "NX_class", "NXdetector")], ["e/i/cam/data"]),
        ("exchange/data exchange/data_dark", [], ["exchange/data"]),
        ("entry/data/data_000001 entry/data/data_000002 x", [], ["entry/data/data_000001", "entry/data/data_000002"]),
        ("frames pixel_mask frames_errors", [], ["frames"]),
        ("frames mca", [("mca", "interpretation", "spectrum")], ["frames"]),
    ],
)
def test_which_datasets_are_the_picture(names, attributes, chosen):
    items = dict.fromkeys(names.split(), FRAMES) | {"positions": np.zeros((50, 3)), "z": h5py.SoftLink("/" + chosen[0])}
    with open_picture(make("a.h5", items, attributes)) as picture:
        assert [part.name for part in picture.parts()] == chosen


@pytest.mark.parametrize(
    ("items", "datasets", "told"),
    [
        ({"a": FRAMES, "g/b": FRAMES[0]}, [], r"several pictures: a \(5×8×9\), g/b \(8×9\).*--dataset"),
        ({"time": np.zeros(40), "title": "x"}, [], r"no clear picture, but time \(40\), title"),
        ({}, [], "no arrays"),
        ({"a": FRAMES}, ["b"], r"no array of numbers 'b'.*a \(5×8×9\)"),
    ],
)
def test_a_file_with_no_clear_picture_says_what_it_holds(items, datasets, told):
    with pytest.raises(NoClearPicture, match=told):
        probe(make("a.h5", items), datasets=datasets)


@pytest.mark.parametrize(
    "storage",
    [
        {"dtype": ">u2"},
        {"chunks": (3, 4, 9), "compression": "gzip", "shuffle": True, "fletcher32": True, "maxshape": (None, 8, 9)},
        {"chunks": (1, 8, 9), **hdf5plugin.Bitshuffle()},
    ],
    ids=["big-endian", "deep chunks", "bitshuffle"],
)
def test_all_but_the_samples_is_copied(storage):
    make("a.h5", {"e/data": {"data": FRAMES, **storage}, "t": np.arange(5.0)}, userblock_size=512)
    with h5py.File("a.h5", "r+") as file:
        file["t"].make_scale("time")
        file["e/data"].dims[0].attach_scale(file["t"])
        file["alias"] = file["e/data"]
    assert mend("a.h5") == []
    with h5py.File("a.h5") as before, h5py.File("out/result.h5") as after:
        old, new = before["e/data"], after["e/data"]
        assert np.array_equal(new, MENDED) and after["alias"] == new and new.dims[0][0].name == "/t"
        assert (new.dtype, new.chunks, new.maxshape) == (old.dtype, old.chunks, old.maxshape)
        assert reader.filters_of(new) == reader.filters_of(old) and after.userblock_size == 512


@pytest.mark.parametrize("shape", [(8, 9), (2, 5, 8, 9), (2, 1, 3, 8, 9)])
def test_the_axes_before_the_last_two_are_pages(noise, shape):
    data = noise(shape, "f4")
    with open_picture(make("a.h5", {"x": data})) as picture:
        assert np.array_equal(picture.samples[-4:][..., 0], data.reshape(-1, 8, 9)[-4:])
    mend("a.h5")
    data[..., 1, 2] = 7
    with h5py.File("out/result.h5") as file:
        assert np.array_equal(file["x"], data)


@pytest.mark.parametrize(
    ("shape", "attributes"),
    [
        ((8, 9, 3), {"interpretation": "rgb-image"}),
        ((8, 9, 4), {"interpretation": "rgba-image"}),
        ((3, 8, 9), {"IMAGE_SUBCLASS": "IMAGE_TRUECOLOR", "INTERLACE_MODE": "INTERLACE_PLANE"}),
    ],
)
def test_declared_colour(noise, shape, attributes):
    data = noise(shape)
    assert read_picture(make("a.h5", {"x": data}, [("x", *pair) for pair in attributes.items()])).samples.shape == (
        1,
        8,
        9,
        3,
    )
    mend("a.h5")
    data[(slice(3), 1, 2) if shape[0] == 3 else (1, 2, slice(3))] = 7
    with h5py.File("out/result.h5") as file:
        assert np.array_equal(file["x"], data)


@pytest.mark.parametrize("way", ["link", "link to a group", "soft link to a link", "virtual", "raw file"])
def test_no_write_leaves_the_result(way):
    raw = make(
        "raw.h5", {"g/x": {"data": FRAMES, "compression": "lzf"}, "g/t": [1]}, [("g/x", "units", "adu")]
    ).absolute()
    Path("raw.bin").write_bytes(FRAMES.tobytes())
    with h5py.File("a.h5", "w") as file:
        if way == "virtual":
            layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
            layout[:] = h5py.VirtualSource(str(raw), "g/x", FRAMES.shape)
            file.create_virtual_dataset("g/x", layout).attrs["units"] = "adu"
            file["alias"] = file["g/x"]
        elif way == "raw file":
            external = [(str(raw.with_suffix(".bin")), 0, FRAMES.nbytes)]
            file.create_dataset("g/x", FRAMES.shape, FRAMES.dtype, external=external).attrs["units"] = "adu"
            file["alias"] = file["g/x"]
        elif way == "link to a group":
            file["g"], file["alias"] = h5py.ExternalLink(raw, "/g"), h5py.SoftLink("/g/x")
        else:
            file["alias"] = h5py.ExternalLink(raw, "/g/x")
            file["g/x"] = h5py.ExternalLink(raw, "/g/x") if way == "link" else h5py.SoftLink("/alias")
    before = raw.read_bytes(), Path("raw.bin").read_bytes()
    assert (
        "now in the result itself" in mend("a.h5", "g/x")[0]
        and Path(probe(Path("a.h5"), datasets=["g/x"]).linked[0]).stem == "raw"
    )
    assert (raw.read_bytes(), Path("raw.bin").read_bytes()) == before
    with h5py.File("out/result.h5") as file:
        assert np.array_equal(file["g/x"], MENDED) and np.array_equal(file["alias"], MENDED)
        assert file["g/x"].attrs["units"] == "adu" and (way != "link to a group" or file["g/t"][0] == 1)
        assert file["g/x"].compression == ("gzip" if way == "raw file" else "lzf")


def virtual(path, *sources, name="x", **options):
    """A stack of the sources, each a file and a path that should hold FRAMES."""
    layout = h5py.VirtualLayout((5 * len(sources), 8, 9), FRAMES.dtype)
    for at, source in enumerate(sources):
        if source is not None:
            layout[5 * at : 5 * at + 5] = h5py.VirtualSource(*source, FRAMES.shape)
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset(name, layout, **options)
    return Path(path)


@pytest.mark.parametrize(
    ("source", "told"),
    [
        (("gone.h5", "x"), "gone.h5, which is missing"),
        (("sub/raw.h5", "x"), "sub/raw.h5, which is missing"),
        (("raw.h5", "y"), "y in raw.h5, which is missing"),
        (("raw.h5", "dead"), "gone.h5, which is missing"),
        (("raw.h5", "few"), "more of few in raw.h5 than is there"),
        (("raw.h5", "cut"), "cut.bin, which is cut short"),
        (("inner.h5", "x"), "gone.h5, which is missing"),
        ((".", "x"), "made of itself"),
        (("back.h5", "x"), "made of itself"),
    ],
)
def test_a_missing_source_is_not_read_as_zeros(source, told):
    cut = {"shape": FRAMES.shape, "dtype": "u2", "external": [("cut.bin", 0, FRAMES.nbytes)]}
    make("raw.h5", {"x": FRAMES, "few": FRAMES[:3], "dead": h5py.ExternalLink("gone.h5", "x"), "cut": cut})
    Path("cut.bin").write_bytes(FRAMES.tobytes()[:-2])
    virtual("inner.h5", ("gone.h5", "x")), virtual("back.h5", ("a.h5", "x"))
    with pytest.raises(RestoreError, match=told) as raised:
        probe(virtual("a.h5", ("raw.h5", "x"), source))
    assert not isinstance(raised.value, NoClearPicture)  # which a folder's run would pass over
    with pytest.raises(RestoreError, match=told):
        read_array(Path("a.h5"), name="a.h5")


def test_a_master_file_may_list_more_blocks_than_were_recorded_but_lack_none():
    def master(*files, **settings):
        links = {f"entry/data/data_{at:06}": h5py.ExternalLink(name, "x") for at, name in enumerate(files, 1)}
        return make("a.h5", links | {f"entry/instrument/detector/detectorSpecific/{k}": v for k, v in settings.items()})

    make("raw.h5", {"x": FRAMES}), make("more.h5", {"x": FRAMES})
    assert "data_000002 on" in read_picture(master("raw.h5", "gone.h5", nimages=5)).metadata.cautions[0]
    for names, settings in [
        (("raw.h5", "gone.h5", "more.h5"), {}),
        (("raw.h5", "gone.h5"), {"nimages": 5, "ntrigger": 2}),
    ]:
        with pytest.raises(RestoreError, match=r"gone\.h5, which is missing"):
            probe(master(*names, **settings))


def test_every_file_on_the_way_is_known_even_from_a_symbolic_link():
    Path("run").mkdir()
    make("run/raw.h5", {"x": FRAMES}), make("run/flat.h5", {"x": [1]}), virtual("run/near.h5", ("raw.h5", "x"))
    make("run/notes.h5", {"g/flat": h5py.ExternalLink("flat.h5", "x")})
    make("run/a.h5", {"x": h5py.ExternalLink("near.h5", "x"), "notes": h5py.ExternalLink("notes.h5", "g")})
    Path("a.h5").symlink_to("run/a.h5")
    linked = {Path(name).resolve() for name in probe(Path("a.h5")).linked}
    assert linked == {Path(f"run/{name}.h5").resolve() for name in ("raw", "flat", "near", "notes")}
    mend("a.h5")
    assert np.array_equal(read_picture(Path("out/result.h5")).samples[..., 0], MENDED)


def test_raw_files_are_found_beside_their_file():
    Path("run").mkdir()
    (
        Path("run/0.bin").write_bytes(b"head" + FRAMES.tobytes()[:301]),
        Path("run/1.bin").write_bytes(FRAMES.tobytes()[301:]),
    )
    external = [("0.bin", 4, 301), ("1.bin", 0, h5py.h5f.UNLIMITED)]
    make("run/a.h5", {"x": {"shape": FRAMES.shape, "dtype": "u2", "external": external}})
    assert np.array_equal(read_picture(Path("run/a.h5")).samples[..., 0], FRAMES)


def test_numbered_sources_are_all_known():
    make("f0.h5", {"x": FRAMES}), make("f1.h5", {"x": FRAMES})
    properties, space = h5py.h5p.create(h5py.h5p.DATASET_CREATE), h5py.h5s.create_simple((0, 8, 9), (2**64 - 1, 8, 9))
    space.select_hyperslab((0, 0, 0), (2**64 - 1, 1, 1), (5, 1, 1), FRAMES.shape)
    properties.set_virtual(space, b"f%b.h5", b"x", h5py.h5s.create_simple(FRAMES.shape))
    with h5py.File("a.h5", "w") as file:
        h5py.h5d.create(file.id, b"x", h5py.h5t.NATIVE_UINT16, space, properties)
    header = probe(Path("a.h5"))
    assert (header.pages, header.linked) == (10, ("f0.h5", "f1.h5"))


@pytest.mark.parametrize("compression", [hdf5plugin.Bitshuffle(), hdf5plugin.Blosc("zstd"), hdf5plugin.LZ4()])
@pytest.mark.parametrize("is_virtual", [False, True])
def test_samples_from_another_file_keep_their_compression_and_a_large_attribute(compression, is_virtual):
    make("raw.h5", {"x": {"data": FRAMES, "chunks": (1, 8, 9), **compression}}, libver="latest")
    with h5py.File("a.h5", "w", libver="latest") as file, h5py.File("raw.h5", "r+") as raw:
        if is_virtual:
            layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
            layout[:] = h5py.VirtualSource("raw.h5", "x", FRAMES.shape)
            file.create_virtual_dataset("x", layout)
        else:
            file["x"] = h5py.ExternalLink("raw.h5", "x")
        (file if is_virtual else raw)["x"].attrs["times"] = np.arange(1e4)
    mend("a.h5")
    with h5py.File("raw.h5") as raw, h5py.File("out/result.h5") as file:
        assert np.array_equal(file["x"], MENDED) and np.array_equal(file["x"].attrs["times"], np.arange(1e4))
        assert file["x"].id.get_create_plist().get_filter(0) == raw["x"].id.get_create_plist().get_filter(0)


@pytest.mark.parametrize("place", ["e/detector/pixel_mask", "e/detector/detectorSpecific/pixel_mask"])
@pytest.mark.parametrize("shape", [(8, 9), (5, 8, 9)])
def test_a_pixel_mask_marks_no_data(noise, place, shape):
    flags = np.array([0, 1, 2, 1 << 31], np.uint32)[noise(shape) % 4]  # sound, a gap, dead, and merely virtual
    make("a.h5", {"e/data/x": FRAMES, place: flags, "other/pixel_mask": flags * 0 + 1})
    assert np.array_equal(
        read_picture(Path("a.h5")).absent[..., 0], np.broadcast_to(np.isin(flags, (1, 2)), FRAMES.shape)
    )


def test_a_missing_value_and_the_filling_of_a_gap_are_no_data():
    assert read_picture(make("raw.h5", {"x": FRAMES}, [("x", "missing_value", 9)])).nodata == 9
    assert read_picture(virtual("a.h5", ("raw.h5", "x"), None, fillvalue=65535)).nodata == 65535
    assert read_picture(virtual("b.h5", ("raw.h5", "x"), fillvalue=65535)).nodata is None


def test_a_lossy_filter_is_not_applied_again(noise):
    make("a.h5", {"x": {"data": noise((5, 8, 9), "f4"), **hdf5plugin.Zfp(accuracy=0.1)}})
    expected = read_picture(Path("a.h5")).samples[..., 0].copy()
    expected[:, 1, 2] = 7
    assert "lossy" in mend("a.h5")[0]
    with h5py.File("out/result.h5") as file:
        assert np.array_equal(file["x"], expected)


def test_a_new_file_is_nexus_and_keeps_no_data(rewrite):
    content, _ = rewrite(Picture(FRAMES[..., None], "grey", nodata=65535), "hdf5")
    with h5py.File(io.BytesIO(content)) as file:
        assert np.array_equal(file["entry/data"][file["entry/data"].attrs["signal"]], FRAMES)
    assert read_picture(content).nodata == 65535


def test_a_truncated_file_is_called_so():
    content = make("a.h5", {"x": FRAMES}).read_bytes()
    with pytest.raises(RestoreError, match="HDF5 file is truncated"):
        probe(content[:-10])


@pytest.mark.skipif(sys.platform == "win32", reason="uses a limit on the size of files")
def test_a_disk_that_fills_in_mid_stack_is_an_error_and_no_crash():
    import resource

    make("a.h5", {"x": {"shape": (4, 300, 300), "dtype": "u2", "compression": "gzip"}})
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (100_000, 100_000))
    process = start("noise a.h5 --noise 1 --kind random", preexec_fn=limit)
    assert b"File too large" in process.communicate()[1] and (process.returncode, files()) == (1, ["a.h5"])


def test_links_in_a_circle_and_names_that_are_not_unicode_are_copied():
    make("a.h5", {"x": FRAMES, "loop": h5py.SoftLink("/loop"), b"Temp \xb0C": 21})
    mend("a.h5")
    with h5py.File("out/result.h5") as file:
        assert np.array_equal(file["x"], MENDED) and file[b"Temp \xb0C"][()] == 21


def test_references_follow_a_dataset_that_is_replaced():
    with h5py.File("a.h5", "w") as file:
        frames, file["width"] = file.create_dataset("x", data=FRAMES, scaleoffset=0), np.arange(9)
        frames.dims[2].attach_scale(file["width"])
        file.attrs["picture"], file.attrs["axis"] = frames.ref, file["width"].ref
        file.attrs["roi"] = frames.regionref[1, 2:4]
        file.create_dataset("regions", (2,), h5py.regionref_dtype)[0] = frames.regionref[:, 1, 2]
    mend("a.h5")
    with h5py.File("out/result.h5") as file:
        assert np.array_equal(file[file.attrs["picture"]], MENDED) and file[file.attrs["axis"]] == file["width"]
        assert h5py.h5ds.is_attached(file["x"].id, file["width"].id, 2)
        for region, expected in ((file.attrs["roi"], MENDED[1, 2:4]), (file["regions"][0], MENDED[:, 1, 2])):
            assert np.array_equal(file[region][region].ravel(), expected.ravel())


def test_the_command_ends_well_after_a_virtual_dataset():
    layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
    layout[:] = h5py.VirtualSource(make("raw.h5", {"x": FRAMES}), "x", FRAMES.shape)
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("x", layout)
    process = start("detect a.h5 --detector extremes")
    assert process.communicate() and process.returncode == 0


def test_a_long_user_block_is_passed_and_kept():
    mend(make("a.h5", {"x": FRAMES}, userblock_size=32768))
    with h5py.File("out/result.h5") as file:
        assert np.array_equal(file["x"], MENDED) and file.userblock_size == 32768
