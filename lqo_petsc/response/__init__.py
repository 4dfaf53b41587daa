"""What full and reduced models do in time and in frequency."""
