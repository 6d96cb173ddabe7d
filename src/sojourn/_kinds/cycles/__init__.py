"""What the kinds that move in cycles share."""
