"""Methods that learn a rule from training scores, one to a file."""
