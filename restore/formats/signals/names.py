"""How a sound file begins."""


def sound_extension(start: bytes) -> str | None:
    """That of the sound format whose files begin so."""
    if start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE":
        return ".wav"
    return ".flac" if start.startswith(b"fLaC", id3_length(start)) else None


def id3_length(start: bytes) -> int:
    """That of the ID3 tag which some programs put before a FLAC stream. Its size is given in bytes of seven bits."""
    if len(start) < 10 or not start.startswith(b"ID3"):
        return 0
    return 10 + sum(byte << 7 * place for place, byte in enumerate(start[9:5:-1]))
