"""An open input, of pictures or of signals, as the tasks see it."""
