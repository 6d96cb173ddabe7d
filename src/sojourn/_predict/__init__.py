"""The process, its quantities and their intervals; simulation."""
