"""One analysis from start to end: check the arguments, split, score, learn and test."""
