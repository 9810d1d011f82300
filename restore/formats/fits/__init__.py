"""FITS, plain, gzipped or compressed in tiles."""
