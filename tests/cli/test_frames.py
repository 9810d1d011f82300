"""The flags for instrument frames, and the no-data that a file declares."""

import numpy as np
import tifffile

from tests.cli.driving import records, run
from tests.image.sensor.frames import exposure, glow, starlight


def test_declared_nodata_stays_and_fill_overrides_it():
    frame = exposure(900 * glow(64), dtype=np.float32)
    frame[:, :20] = frame[40, 40] = -9999
    frame[30, 20] = 30000
    tifffile.imwrite("a.tif", frame, metadata=None, extratags=[(42113, "s", 0, "-9999", True)])
    (record,) = records("denoise a.tif -o b.tif")
    assert np.argwhere(tifffile.imread("b.tif") != frame).tolist() == [[30, 20]] and record["damage"] == "spikes"
    (record,) = records("denoise a.tif -o c.tif --fill -9999 --max-hole 3")
    assert np.argwhere(tifffile.imread("c.tif") != frame).tolist() == [[30, 20], [40, 40]]
    assert record["damage"] == "holes+spikes"


def test_nodata_and_fill_from_a_settings_file(tmp_path):
    frame = exposure(900 * glow(64), dtype=np.int32)
    frame[10], frame[20, 20], frame[30, 30] = -1, -2, -3
    np.save("a.npy", frame)
    (tmp_path / "c.toml").write_text("[detect]\nnodata = [-1, -3, nan]\nfill = -2\n")
    assert records("detect a.npy --config", tmp_path / "c.toml")[0]["flagged"] == 1
    assert "not a number" in run("denoise a.npy --nodata none", code=2).stderr


def test_across_frames_and_the_fitted_noise():
    stack = exposure(np.array([starlight(0.8, 20, 64)] * 3))
    stack[1, 5, 5] += 500
    tifffile.imwrite("a.tif", stack, photometric="minisblack")
    assert [records("denoise a.tif", *flags)[0]["changed"] for flags in ([], ["--across-frames"])] == [0, 1]
    np.save("a.npy", exposure(300 * glow(), gain=2, read_noise=25))
    words = run("denoise a.npy -v").stderr.partition("gain ")[2].split()
    assert 1.5 < float(words[0]) < 2.5 and words[3:5] == ["read", "noise"] and 20 < float(words[5]) < 30
