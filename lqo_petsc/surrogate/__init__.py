"""The surrogate: a small system, built from solves with the large model, that stands in for it."""
