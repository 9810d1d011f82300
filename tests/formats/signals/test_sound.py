import hashlib
import io
import shutil
import struct
import subprocess
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from restore.errors import RestoreError
from restore.formats import pages
from restore.formats.signals.read import read_array
from restore.formats.signals.write import write_result

SAMPLES = 0.5 * np.sin(np.arange(9000)[:, None] / [7, 11])


@pytest.fixture(autouse=True)
def small_groups(monkeypatch):
    monkeypatch.setattr(pages, "GROUP_SAMPLES", 5000)


def sound(format="WAV", subtype="PCM_16", endian="FILE"):
    stream = io.BytesIO()
    with soundfile.SoundFile(stream, "w", 22050, 2, subtype, endian, format) as file:
        if format != "W64":
            file.title = "Take 3"
        file.write(SAMPLES)
    return stream.getvalue()


def with_one_silent_sample(content, extension):
    loaded, stream = read_array(content, name="take"), io.BytesIO()
    values = loaded.values.copy()
    values[10, 1] = 0
    write_result(stream, replace(loaded, values=values), extension)
    return stream.getvalue()


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"])
@pytest.mark.parametrize(
    ("format", "endian"),
    [("WAV", "FILE"), ("WAV", "BIG"), ("WAVEX", "FILE"), ("RF64", "FILE"), ("W64", "FILE"), ("AIFF", "FILE")],
)
def test_a_file_of_chunks_changes_in_one_sample_only(format, endian, subtype):
    content = sound(format, subtype, endian)
    written = with_one_silent_sample(content, {"W64": ".w64", "AIFF": ".aiff"}.get(format, ".wav"))
    differing = np.flatnonzero(np.frombuffer(content, "u1") != np.frombuffer(written, "u1"))
    assert np.ptp(differing) < 8 and soundfile.read(io.BytesIO(written))[0][10, 1] == 0


@pytest.mark.parametrize(("format", "extension"), [("FLAC", ".flac"), ("FLAC", ".wav"), ("WAV", ".flac")])
def test_tags_rate_depth_and_samples_are_kept(format, extension):
    content = sound(format, "PCM_24")
    expected = soundfile.read(io.BytesIO(content))[0]
    expected[10, 1] = 0
    with soundfile.SoundFile(io.BytesIO(with_one_silent_sample(content, extension))) as file:
        assert (file.format, file.title, file.samplerate, file.subtype) == (
            extension[1:].upper(),
            "Take 3",
            22050,
            "PCM_24",
        )
        assert np.array_equal(file.read(), expected)


def test_flac_keeps_blocks_that_libsndfile_does_not_know():
    block, content = b"\x02\0\0\x08demoDATA", sound("FLAC")
    assert block in with_one_silent_sample(content[:42] + block + content[42:], ".flac")


def test_a_wav_stream_of_unknown_length_is_whole():
    head, _, rest = sound().partition(b"data")
    assert len(read_array(head + b"data" + struct.pack("<I", 2**32 - 1) + rest[4:], name="-").values) == 9000


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        (sound()[:5000], "a.wav", "cut short"),
        (sound()[:30], "a.wav", "cut short"),
        (sound("FLAC")[:-900], "a.flac", "cut short"),
        (sound("WAV", "IMA_ADPCM"), "a.wav", "ADPCM"),
        (b"ID3\3" + bytes(99), "a.mp3", "unknown kind"),
    ],
    ids=["samples", "header", "flac", "adpcm", "mp3"],
)
def test_bad_sounds_get_one_line(content, name, cause):
    with pytest.raises(RestoreError, match=f"^cannot read {name}: [^\n]*{cause}[^\n]*$"):
        read_array(content, name=name)


def test_an_id3_tag_before_a_flac_stream_is_kept():
    tag = b"ID3\x03\0\0\0\0\x10\x05" + bytes(16 * 128 + 5)
    written = with_one_silent_sample(tag + sound("FLAC"), ".flac")
    assert written == tag + with_one_silent_sample(sound("FLAC"), ".flac")


def chunk(name, data):
    return name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)


def wav(data, *others, width=2, valid=16):
    described = struct.pack("<HHIIHHHHI", 0xFFFE, 1, 8000, 8000 * width, width, 8 * width, 22, valid, 4)
    pcm = bytes.fromhex("0100000000001000800000aa00389b71")
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", described + pcm) + chunk(b"data", data) + b"".join(others))


def rewritten(content, change, extension=".wav"):
    """Through values that can be read only forwards. Gives the new content and the notices."""
    loaded, stream = read_array(content, name="take", lazy=True), io.BytesIO()
    groups = [change(loaded.values[at : at + 999]) for at in range(0, len(loaded.values), 999)]
    values = pages.Pages.in_order(loaded.values.shape, groups[0].dtype, iter(groups))
    notices = write_result(stream, replace(loaded, values=values), extension)
    return stream.getvalue(), loaded.sound.notices + notices


def whole(content):
    return soundfile.read(io.BytesIO(content), dtype="int32", always_2d=True)[0]


RAMP = np.arange(-3000, 3000, dtype="<i2")


@pytest.mark.parametrize(("lowest_bit", "step"), [(4096, 4096), (1, 1)], ids=["true", "false"])
def test_unused_bits_stay_zero_if_they_are(lowest_bit, step):
    content = wav((RAMP.astype("<i4") * lowest_bit).tobytes(), width=4, valid=20)
    assert np.array_equal(whole(rewritten(content, lambda rows: rows + 1)[0]), whole(content) + step)


@pytest.mark.parametrize(
    ("format", "extension"), [("WAV", ".wav"), ("AIFF", ".aiff"), ("W64", ".w64"), ("RF64", ".wav")]
)
def test_samples_past_a_stale_length_are_read_and_declared(format, extension):
    content = sound(format)
    written, notices = rewritten(content + content[-8000:], np.negative, extension)
    assert (
        np.array_equal(whole(written), -np.r_[whole(content), whole(content)[-2000:]])
        and "past the length" in notices[0]
    )


@pytest.mark.parametrize("tail", [b"ID3\4" + b"x" * 900, bytes(9000), chunk(b"iXML", b"x" * 901)[:-1]])
def test_a_tag_or_padding_after_the_samples_is_no_sound(tail):
    assert rewritten(wav(RAMP.tobytes()) + tail, np.negative) == (wav((-RAMP).tobytes()) + tail, [])


@pytest.mark.parametrize("step", [1, -1])
def test_the_md5_chunk_is_renewed_unless_it_failed(step):
    def signed(samples, signed):
        return wav(samples.tobytes(), chunk(b"MD5 ", hashlib.md5(signed.tobytes()).digest()[::step]))

    assert rewritten(signed(RAMP, RAMP), np.negative) == (signed(-RAMP, -RAMP), [])
    content, (notice,) = rewritten(signed(RAMP, RAMP + 1), np.negative)
    assert content == signed(-RAMP, RAMP + 1) and "MD5" in notice


def test_the_peak_chunk_is_renewed():
    content, _ = rewritten(sound("WAV", "FLOAT"), lambda rows: rows * np.float32([0.5, 0.25]))
    levels = abs(soundfile.read(io.BytesIO(content))[0])
    found = struct.unpack_from("<fIfI", content, content.index(b"PEAK") + 16)
    assert (found[::2], found[1::2]) == (tuple(levels.max(axis=0)), tuple(levels.argmax(axis=0)))


def test_what_flac_cannot_hold_is_named():
    _, (notice,) = rewritten(wav(RAMP.tobytes(), chunk(b"bext", bytes(602)), chunk(b"cue ", bytes(4))), abs, ".flac")
    assert "bext" in notice and "cue points" in notice
    for channels, rate, cause in [(9, 8000, "8 channels"), (1, 768_000, "768,000 Hz")]:
        soundfile.write(stream := io.BytesIO(), np.zeros((9, channels)), rate, format="WAV")
        with pytest.raises(RestoreError, match=f"FLAC cannot hold.*{cause}"):
            rewritten(stream.getvalue(), abs, ".flac")


@pytest.mark.skipif(not shutil.which("flac"), reason="needs the reference encoder")
@pytest.mark.parametrize(("bits", "extension"), [(12, ".flac"), (20, ".flac"), (20, ".wav"), (32, ".wav")])
def test_flac_of_unusual_depths(bits, extension):
    samples = (RAMP.astype("<i4") // 2) << 32 - bits
    width = -(-bits // 8)
    source = wav(samples.view("u1").reshape(-1, 4)[:, 4 - width :].tobytes(), width=width, valid=bits)
    content = subprocess.run(["flac", "-cs", "-"], input=source, capture_output=True, check=True).stdout
    assert np.array_equal(whole(rewritten(content, np.negative, extension)[0])[:, 0], -samples)


@pytest.mark.parametrize(
    ("format", "extension"), [("WAV", ".wav"), ("AIFF", ".aiff"), ("RF64", ".wav"), ("FLAC", ".flac")]
)
@pytest.mark.parametrize("gain", [1.5, 3.0])
def test_peaks_past_the_full_scale_get_floats_or_a_lower_level(format, extension, gain):
    content, notices = rewritten(sound(format), lambda rows: rows * np.float32(gain), extension)
    is_over, is_flac = gain > 2, format == "FLAC"
    with soundfile.SoundFile(io.BytesIO(content)) as file:
        assert (file.title, file.subtype, bool(notices)) == (
            "Take 3",
            "FLOAT" if is_over and not is_flac else "PCM_16",
            is_over,
        )
        assert abs(file.read() - SAMPLES * (2 if is_over and is_flac else gain)).max() < 2e-4


@pytest.mark.parametrize(("format", "subtype"), [("OGG", "VORBIS"), ("MP3", "MPEG_LAYER_III")])
def test_a_lossy_sound_is_kept_as_it_decodes(format, subtype):
    content = sound(format, subtype)
    with (
        soundfile.SoundFile(io.BytesIO(rewritten(content, np.positive)[0])) as file,
        soundfile.SoundFile(io.BytesIO(content)) as source,
    ):
        assert np.array_equal(file.read(dtype="float32"), source.read(dtype="float32")) and file.title == "Take 3"


@pytest.mark.parametrize(("own", "extension"), [(".wav", ".wav"), (".flac", ".flac"), (".wav", ".flac")])
def test_a_sound_is_never_held_whole(tmp_path, own, extension):
    soundfile.write(tmp_path / f"a{own}", np.tile(SAMPLES, (60, 1)), 8000)
    tracemalloc.start()
    loaded = read_array(tmp_path / f"a{own}", name="a", lazy=True)
    with (tmp_path / "result").open("w+b") as stream:
        write_result(stream, replace(loaded, values=pages.mapped(loaded.values, lambda rows: rows / 2)), extension)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < loaded.values.nbytes / 4 and soundfile.info(tmp_path / "result").frames == 540_000


def test_an_mp3_that_does_not_declare_its_length_is_read_to_its_end(noise):
    soundfile.write(stream := io.BytesIO(), np.r_[noise(9000, "f4") / 9, np.zeros(200_000)], 44100, format="MP3")
    content = stream.getvalue()
    untagged = content[content.index(content[:2], content.index(b"LAME") + 36) :]
    assert soundfile.info(io.BytesIO(untagged)).frames < 209_000 <= len(read_array(untagged, name="a.mp3").values)


def test_a_chain_of_ogg_streams_is_refused_and_a_cut_one_reported():
    soundfile.write(stream := io.BytesIO(), np.tile(SAMPLES, (20, 1)), 22050, format="OGG")
    with pytest.raises(RestoreError, match="several streams"):
        read_array(stream.getvalue() + sound("OGG", "VORBIS"), name="a.ogg")
    assert "cut short" in read_array(stream.getvalue()[:-9], name="a.ogg").sound.notices[0]


def test_floats_under_an_extensible_header_in_w64_are_floats():
    content, extensible = sound("W64", "FLOAT"), sound("WAVEX", "FLOAT")[20:60]
    at = content.index(b"fmt ") + 16
    rest = content[at - 16 + -(-int.from_bytes(content[at : at + 8], "little") // 8) * 8 :]
    content = content[:at] + struct.pack("<Q", 24 + len(extensible)) + extensible + rest
    assert np.array_equal(read_array(content, name="a.w64").values, SAMPLES.astype("f4"))
