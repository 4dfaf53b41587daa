"""The H2 norm and error, and the costs that the optimizers descend."""
