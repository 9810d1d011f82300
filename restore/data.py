"""The two kinds of data, as options, formats and messages name them. It imports nothing, so that all may use it."""

PICTURES, SIGNALS = "pictures", "signals"
