"""The costs that the optimizers minimize, and their gradients."""
