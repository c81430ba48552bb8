"""Bytes and Zarr arrays, on disk or in an object store."""
