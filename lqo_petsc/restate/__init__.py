"""Preprocessing: from the user's model to the one that is reduced, and back."""
