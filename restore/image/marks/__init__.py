"""Marks on a developed picture: dust and hairs, hot pixels after demosaicing, and fireflies."""
