"""One file for each reduction method, and `reduce`."""
