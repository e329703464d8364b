import shutil
from pathlib import Path

project = "memsolve"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
default_role = "py:obj"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"  # the notebooks are stored with their outputs
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True

# Sphinx reads only what lies in this folder.
copies = Path(__file__).with_name("notebooks")
shutil.rmtree(copies, ignore_errors=True)
copies.mkdir()
for notebook in copies.parents[1].glob("examples/*.ipynb"):
    shutil.copy2(notebook, copies)
