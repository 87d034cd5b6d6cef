"""What the data contradict: the design, the follow-up, or that a subgroup can be tested."""
