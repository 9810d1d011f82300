"""The old home of `Kind`."""

from restore.image.specks.network import Kind as Kind
