"""The kinds of model, a folder each. Nothing imports them: they are reached through `_model/kinds.py`."""
