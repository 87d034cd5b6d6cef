"""Dask data frames, whose partitions only add up sums."""
