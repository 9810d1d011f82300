"""The kinds of damage that the network tells apart."""

from enum import IntEnum


class Kind(IntEnum):
    CLEAN = 0
    SALT_PEPPER = 1
    """Single samples, exactly black or white."""
    RANDOM = 2
    """Single samples of any value."""
    COMPRESSED = 3
    """Either of those, saved as JPEG afterwards."""
    SPECKS = 4
    """Anything larger or softer: rescaled impulses, clumps and dust."""
