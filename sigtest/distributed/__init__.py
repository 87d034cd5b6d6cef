"""Dask data frames, whose partitions only add up sums, and give up a sample."""
