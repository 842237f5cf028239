"""Sphinx settings. Build with `sphinx-build doc doc/_build`."""

import os
from pathlib import Path

import sklearn_mml

project = "sklearn-mml"
author = "the sklearn-mml developers"
release = sklearn_mml.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
]
exclude_patterns = ["_build"]
default_role = "literal"
html_show_copyright = False
html_theme_options = {"page_width": "1100px"}
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,tuple",
    # The reports' `of` is for the library's own use. scikit-learn's docstrings for the
    # others refer to pages of its own manual.
    "exclude-members": (
        "of,get_metadata_routing,set_fit_request,set_output,set_partial_fit_request,"
        "set_predict_proba_request,set_predict_request,set_score_request"
    ),
}
# The worked analyses need the public data sets, and are skipped without them.
_data = os.environ.get("SKLEARN_MML_DATA", Path(__file__).parents[2] / "shared/data")
doctest_global_setup = f"from pathlib import Path; DATA = Path({str(_data)!r})"
numpydoc_show_class_members = False
plot_formats = [("png", 90)]
plot_include_source = True
plot_html_show_formats = plot_html_show_source_link = False
