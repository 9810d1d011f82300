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
        ({"entry/data/data": h5py.ExternalLink("gone.h5", "x"), "flat": FRAMES}, [], "gone.h5, which is missing"),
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
        assert file["g/x"].compression == ("lzf" if "link" in way else "gzip")


def test_a_missing_source_is_not_read_as_zeros():
    layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
    layout[:] = h5py.VirtualSource("gone.h5", "x", FRAMES.shape)
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("x", layout)
    with pytest.raises(RestoreError, match=r"gone\.h5, which is missing"):
        probe(Path("a.h5"))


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
    mend("a.h5")
    with h5py.File("out/result.h5") as file:
        assert np.array_equal(file[file.attrs["picture"]], MENDED) and file[file.attrs["axis"]] == file["width"]
        assert h5py.h5ds.is_attached(file["x"].id, file["width"].id, 2)


def test_the_command_ends_well_after_a_virtual_dataset():
    layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
    layout[:] = h5py.VirtualSource(make("raw.h5", {"x": FRAMES}), "x", FRAMES.shape)
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("x", layout)
    process = start("detect a.h5 --detector extremes")
    assert process.communicate() and process.returncode == 0
