"""The values that every step passes on: a scene, its bands, the sun, the classes."""
