"""Fitted rules: who is selected, as predictions, words, a table and SQL."""
