"""The evaluations, which decide what rows are seen when, and the ending that they share."""
