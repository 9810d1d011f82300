"""The old name of `restore.presets`."""

from restore.presets import *  # noqa: F403
