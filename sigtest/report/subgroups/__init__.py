"""The subgroup table as data frames, in each format of text, and as a forest plot."""
