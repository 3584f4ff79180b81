"""How `make docs` builds the manual."""

import nseapp

project = "nseapp"
release = nseapp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"  # Docstrings quote code in single backticks.
autodoc_typehints = "none"  # The docstrings give the types.
autodoc_member_order = "bysource"
napoleon_use_ivar = True

html_theme = "furo"
html_title = "nseapp"
html_show_copyright = False
