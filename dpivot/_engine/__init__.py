"""Passes over a chain as Dask graphs, and the clusters that run them."""
