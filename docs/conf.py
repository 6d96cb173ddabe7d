"""The manual as a site, which needs no network to build or to read: python3 run.py docs"""

import sojourn

project, release = "Sojourn", sojourn.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors, smartquotes = 3, False
default_role = "code"  # Docstrings quote names in single backticks.
napoleon_custom_sections = [("Options", "params_style")]
autodoc_typehints, autodoc_member_order = "none", "bysource"
html_theme, html_title, html_show_copyright, html_show_sourcelink = "furo", f"Sojourn {release}", False, False


def without_private_arguments(app, kind, name, value, options, signature, returns):
    """Users get results from functions, and construct only these classes."""
    return ("", None) if kind == "class" and value not in (sojourn.Effect, sojourn.Model) else None


def setup(app):
    from pygments.lexers import TextLexer

    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-process-signature", without_private_arguments)
