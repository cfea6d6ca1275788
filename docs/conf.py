"""The manual as a site: `make docs`."""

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
