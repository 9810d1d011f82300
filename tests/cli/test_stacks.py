"""Stacks that pass through in groups of pages, and the containers that instruments keep them in."""

import gzip
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits

import restore
from restore.formats import pages, picture
from restore.formats.hdf5 import reader
from tests.cli.driving import clean, files, load, records, run, save

# Only the last page shows that the samples have 12 bits.
CLEAN = np.stack([np.roll(clean(32), page, 0).astype(np.uint16) * (15 if page == 4 else 3) for page in range(5)])
NOISY = restore.add_noise(CLEAN, 0.2, seed=1, kind="pepper")
EXTENSIONS = ["tif", "npy", "fits", "h5"]


@pytest.fixture(autouse=True)
def groups_of_two_pages(monkeypatch):
    for module in (pages, reader):
        monkeypatch.setattr(module, "GROUP_SAMPLES", 2 * 32 * 32)


def store(name, stack):
    if name.endswith("h5"):
        with h5py.File(name, "w") as file:
            file.create_dataset("entry/data/data", data=stack, chunks=(3, 16, 16))
    else:
        {"tif": tifffile.imwrite, "npy": np.save, "fits": fits.writeto}[name.rpartition(".")[2]](name, stack)


def fetch(name):
    if name.endswith("h5"):
        with h5py.File(name) as file:
            return file["entry/data/data"][()]
    return {"tif": tifffile.imread, "npy": np.load, "fits": fits.getdata}[name.rpartition(".")[2]](name)


@pytest.mark.parametrize(
    ("source", "target"), [*zip(EXTENSIONS, EXTENSIONS, strict=True), ("h5", "fits"), ("fits", "h5")]
)
def test_groups_give_what_the_whole_stack_gives(source, target):
    store(f"a.{source}", NOISY), store(f"clean.{source}", CLEAN)
    whole = restore.denoise(NOISY, method="amf")
    for jobs in "12":
        (record,) = records(f"denoise a.{source} -o {jobs}.{target} --reference clean.{source} --method amf -j {jobs}")
    assert np.array_equal(fetch(f"1.{target}"), whole.image)
    assert Path(f"1.{target}").read_bytes() == Path(f"2.{target}").read_bytes()
    error = np.mean((whole.image.astype(float) - CLEAN) ** 2)
    assert (record["repaired"], record["changed"], record["detector"]) == (whole.repaired, whole.changed, "amf")
    assert (record["mse"], record["psnr"]) == pytest.approx((error, 10 * np.log10(4095**2 / error)))


def test_a_seed_gives_the_noise_of_the_whole_stack():
    store("a.tif", CLEAN)
    run("noise a.tif --noise 0.3 --kind random --seed 4")
    assert np.array_equal(fetch("a.noisy.tif"), restore.add_noise(CLEAN, 0.3, kind="random", seed=4))
    run("denoise a.tif --simulate --noise 0.3 --seed 4 --method amf")
    noisy = restore.add_noise(CLEAN, 0.3, seed=4)
    assert np.array_equal(fetch("a.simulated.tif"), noisy)
    assert np.array_equal(fetch("a.restored.tif"), restore.denoise(noisy, noise=0.3, method="amf").image)


def test_noise_spares_no_data_and_takes_its_range_from_the_rest():
    stack = np.where(np.eye(32), -9999, CLEAN.astype(np.int16))
    tifffile.imwrite("a.tif", stack, extratags=[(42113, "s", 0, "-9999")])
    run("noise a.tif --noise 1")
    assert set(fetch("a.noisy.tif")[stack > 0]) == {0, 4095} and (fetch("a.noisy.tif")[stack < 0] == -9999).all()


def test_a_mask_streams_out_and_in_even_under_the_name_of_one():
    store("a.npy", NOISY)
    run("detect a.npy --detector amf")
    marks = fetch("a.mask.tif")
    assert np.array_equal(marks > 0, restore.detect(NOISY, detector="amf").mask)
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(marks, name="MASK")]).writeto("marks.fits")
    run("denoise a.npy --mask marks.fits --method amf")
    assert np.array_equal(fetch("a.restored.npy"), restore.denoise(NOISY, mask=marks, method="amf").image)


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_a_long_stack_is_never_held_whole(extension, monkeypatch):
    stack = np.tile(CLEAN.astype(np.float64), (24, 4, 4))
    store(f"a.{extension}", stack)
    run(f"noise a.{extension} --noise 0.1 --dry-run")  # loads the format's library
    tracemalloc.start()
    run(f"noise a.{extension} --noise 0.1 -j 1")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < stack.nbytes / 3


def test_the_default_limit_is_on_what_is_held_and_the_users_on_the_file(monkeypatch):
    store("a.tif", CLEAN)
    monkeypatch.setattr(picture, "MAX_PIXELS", 2000)
    monkeypatch.setattr("restore.batch.work.pictures.MAX_PIXELS", 2000)
    run("noise a.tif --noise 0.1")
    assert "5,120 samples" in run("noise a.tif --noise 0.1 --max-pixels 2000", code=1).stderr
    assert "held at once" in run("noise a.tif --noise 0.1 -o b.pgm", code=1).stderr


def test_damage_in_a_late_page_names_the_input_and_leaves_nothing():
    tifffile.imwrite("a.tif", CLEAN, compression="zlib")
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:-200] + b"\xff" * 200)
    message = run("noise a.tif --noise 0.1 --range 0 4095", code=1).stderr
    assert "cannot read a.tif" in message and "cannot write" not in message and files() == ["a.tif"]


def test_a_folder_passes_over_containers_with_no_clear_picture():
    save("in/a.tif"), Path("in/ride.fit").write_bytes(b"\x0e\x10 a cyclist's log"), Path("in/empty.h5").touch()
    store("in/a.h5", NOISY), fits.writeto("in/spectrum.fits", np.zeros(50))
    result = run("detect in --detector amf")
    assert "no clear picture: 1 .h5, 1 .fit, 1 .fits" in result.stderr
    assert load("in/a.mask.png").shape == (64, 64) and fetch("in/a.mask.tif").shape == NOISY.shape
    for name, cause in [("spectrum.fits", "PRIMARY (50)"), ("ride.fit", "FITS or HDF5"), ("empty.h5", "empty")]:
        (line,) = run(f"detect in/{name}", code=1).stderr.splitlines()
        assert cause in line


def test_a_gzipped_file_keeps_its_double_extension_and_tells_what_was_done():
    store("a.fits", NOISY)
    Path("in").mkdir(), Path("in/a.fits.gz").write_bytes(gzip.compress(Path("a.fits").read_bytes()))
    for _ in range(2):
        run("denoise in --method amf")
    assert files("in") == ["a.fits.gz", "a.restored.fits.gz"]
    assert "denoise: removed impulse noise; method=amf" in str(fits.getheader("in/a.restored.fits.gz")["HISTORY"])


def test_a_linked_file_is_an_input_and_is_never_overwritten():
    store("raw.h5", NOISY)
    with h5py.File("master.h5", "w") as file:
        file["entry/data/data"] = h5py.ExternalLink("raw.h5", "entry/data/data")
    assert "never overwritten" in run("denoise master.h5 -o raw.h5", code=2).stderr


def test_packed_samples_are_widened_for_a_range_that_they_cannot_hold():
    tifffile.imwrite("a.tif", CLEAN[0], bitspersample=12)
    run("noise a.tif --noise 0.5 --range 0 60000")
    assert fetch("a.noisy.tif").max() == 60000
