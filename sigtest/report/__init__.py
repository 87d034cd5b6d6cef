"""Results, and the ways they leave Python: text, tables, plots and files."""
