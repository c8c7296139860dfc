"""Compiled loops that detectors share. Each is serial, releases the GIL and is cached on disk."""
