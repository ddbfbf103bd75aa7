"""Sphinx settings of the docs site, which ``make docs`` builds."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = html_title = "olfnet"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
extensions += ["front_page", "mathml", "name_links", "reference_pages"]  # in _site
exclude_patterns = ["_site", "**.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # a price is no equation
myst_heading_anchors = 4

nb_execution_mode = "force"
nb_execution_in_temp = nb_execution_raise_on_error = nb_execution_show_tb = True
nb_execution_timeout = 300
nb_output_stderr = "remove"

add_module_names = autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = python_use_unqualified_type_names = True
maximum_signature_line_length = 90
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["_site/static"]
html_css_files = ["olfnet.css"]
html_copy_source = html_show_copyright = html_domain_indices = False
