"""Estimates, standard errors and tests for a fixed rule, and tests that use every row."""
