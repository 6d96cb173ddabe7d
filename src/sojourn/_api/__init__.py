"""The public functions: they open what they are given, and call the layers below."""
