"""Whether another split, or another sample, would give the same subgroup."""
