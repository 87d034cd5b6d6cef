"""The subgroup table: the effect in every level of every variable, and whether it varies."""
