"""From a frame and a formula to a `Trial` of plain arrays, and its split."""
