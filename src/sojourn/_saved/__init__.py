"""What a fit holds, and its file."""
