"""A run on disk: immutable parts, a manifest, and a Zarr copy for other programs."""
