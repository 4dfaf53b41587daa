"""The visit to the large model: shifts, Laguerre factors and the surrogate."""
