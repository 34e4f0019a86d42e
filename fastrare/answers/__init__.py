"""What the user gets: `Result`, `Sweep` and `Solution`, with their JSON."""
