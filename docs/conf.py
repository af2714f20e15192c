"""Sphinx makes a site of this folder. `make docs` runs it."""

import hpcipm

project, release = "hpcipm", hpcipm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme, html_title, html_show_copyright = "furo", "hpcipm", False
myst_heading_anchors = 4
default_role = "code"  # so that backticks in docstrings mean what they do in Markdown
autodoc_member_order, autodoc_typehints = "bysource", "none"
maximum_signature_line_length = 90
suppress_warnings = ["misc.highlighting_failure"]  # Pygments knows neither Gmsh nor CSV
