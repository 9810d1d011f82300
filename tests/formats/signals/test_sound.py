import io
import struct

import numpy as np
import pytest
import soundfile

from restore.errors import RestoreError
from restore.formats.signals.read import read_array

SAMPLES = 0.5 * np.sin(np.arange(9000)[:, None] / [7, 11])


def sound(format="WAV", subtype="PCM_16", endian="FILE"):
    stream = io.BytesIO()
    with soundfile.SoundFile(stream, "w", 22050, 2, subtype, endian, format) as file:
        file.title = "Take 3"
        file.write(SAMPLES)
    return stream.getvalue()


def with_one_silent_sample(content, extension):
    loaded, stream = read_array(content, name="take"), io.BytesIO()
    values = loaded.values.copy()
    values[10, 1] = 0
    loaded.sound.write(stream, values, extension)
    return stream.getvalue()


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"])
@pytest.mark.parametrize(("format", "endian"), [("WAV", "FILE"), ("WAV", "BIG"), ("WAVEX", "FILE"), ("RF64", "FILE")])
def test_a_wav_file_changes_in_one_sample_only(format, endian, subtype):
    content = sound(format, subtype, endian)
    written = with_one_silent_sample(content, ".wav")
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
        (b"ID3\3" + bytes(99), "a.mp3", "neither WAV nor FLAC"),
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
