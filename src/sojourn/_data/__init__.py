"""From files and frames to checked visits; life tables."""
