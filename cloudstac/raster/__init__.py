"""Pixels in and out: bands, elevation, masks and previews."""
