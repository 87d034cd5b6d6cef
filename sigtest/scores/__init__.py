"""Pseudo-outcomes: one number for each row whose mean, given covariates, is the effect."""
