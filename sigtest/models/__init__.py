"""Fitted functions of the features. Centering and rules are both built from them."""
