"""Time and frequency responses of full and reduced models."""
