"""The impulses of 8-bit pictures that are not exact salt and pepper: the network, and two specialist repairers."""
