"""The regressions of `subgroup_table(model=...)`, and the scale that they give the table."""
