"""Lay a `Document` out in each format. Nothing here knows any statistics."""
