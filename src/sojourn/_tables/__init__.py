"""Files and frames of any format to a `Table`, and back. Nothing here knows of models."""
