"""The estimates of a rule: its effect, and what stands beside the test."""
