"""What computes g."""
