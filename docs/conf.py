import causalcal

project = "causalcal"
release = causalcal.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
myst_heading_anchors = 3
napoleon_use_ivar = True
