"""The old names of `restore.options`."""

from restore.options import *  # noqa: F403
from restore.options import Options as Settings  # noqa: F401
