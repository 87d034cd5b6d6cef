"""The Python side of the R package. Private: only that package calls it."""
