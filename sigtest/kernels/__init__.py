"""Compiled loops: arrays in, arrays out. Callers pass writable, C-ordered arrays."""
