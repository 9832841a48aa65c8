"""Build the site with ``sphinx-build -W docs docs/_build``. It needs the extra ``docs``."""

import bsd_statsmodels

project = html_title = "bsd_statsmodels"
release = bsd_statsmodels.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
# Links to headings then work as they do in a plain Markdown viewer, and are checked.
myst_heading_anchors = 3
# Quotes in docstrings are code, and must stay straight.
smartquotes = False

# Classes are documented under their own names, since their modules are internal.
add_module_names = False
toc_object_entries_show_parents = "hide"
# The docstrings give the types, in a user's words.
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_show_copyright = html_show_sourcelink = False
html_sidebars = {"index": [], "development": []}
html_theme_options = {"show_toc_level": 2}
html_static_path = ["_static"]
html_css_files = ["wide.css"]
