"""Full and reduced systems, and what they do in time and frequency."""
