"""The site that `make docs` builds: the README, these pages, and the docstrings."""

import re
from importlib import metadata
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.util import logging

ROOT = Path(__file__).parents[1]

project = html_title = "hkc"
release = metadata.version("hkc")
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "py:obj"
smartquotes = False  # They would turn a flag's two hyphens into a dash.

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 4

# Each name in a package's __all__ gets a page in docs/api.
autosummary_ignore_module_all = False
autosummary_imported_members = True
autosummary_filename_map = {"hkc_core.Fit": "hkc_core.Fit-class"}  # Some disks ignore case.
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # A browser refuses to fetch the excerpts from a folder.

_REMOTE = re.compile(r'<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)="((?:https?:)?//[^"]*)')


def begin_with_the_readme(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        readme = (ROOT / "README.md").read_text(encoding="utf-8")
        source[0] = re.sub(r'(\]\(|src=")docs/', r"\1", readme) + "\n" + source[0]


def offer_files_outside(app: Sphinx, page: str, source: list[str]) -> None:
    """A link to Markdown that is no page of the site becomes a download, as other files do."""
    up = re.escape("../" * (page.count("/") + 1))
    source[0] = re.sub(rf"\]\(({up}[^)]*\.md)\)", r"](path:\1)", source[0])


def require_offline(app: Sphinx, error: Exception | None) -> None:
    for page in Path(app.outdir).rglob("*.html"):
        for address in _REMOTE.findall(page.read_text(encoding="utf-8")):
            logging.getLogger(__name__).warning(f"{page.name} loads {address} from the network.")


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.add_lexer("output", TextLexer)
    app.connect("source-read", begin_with_the_readme)
    app.connect("source-read", offer_files_outside)
    app.connect("build-finished", require_offline)
