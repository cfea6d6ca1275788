"""The manual as a site: `make docs`."""

import re

import kgraph

project, version = "kgraph", kgraph.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", f"kgraph {version}", False
myst_heading_anchors = 3

default_role = "code"
autodoc_typehints = "none"  # the docstrings say in words what each argument takes
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
smartquotes = False


def signature(_app, _what, _name, declared, _options, arguments, returned):
    """A declaration shows its own fields, and not the catch-all through which it refuses others."""
    if declared is kgraph.Settings:
        return (
            f"(*, {', '.join(f'{name}={field.default!r}' for name, field in declared.model_fields.items())})",
            None,
        )
    return arguments and re.sub(r"(, )?(\*\*(fields|data)|type='\w+')", "", arguments), returned


def setup(app):
    app.connect("autodoc-process-signature", signature)
