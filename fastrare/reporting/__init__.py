"""What is shown while a run lasts."""
