"""MkDocs hooks that turn the repository into a site.

Pages link to each other as files do, so that they also read well in a checkout. Here those links
are pointed at the site's pages, and any other file that they name becomes a page too.
The build fails if a page names a file that does not exist (see file_names.py).
"""

import importlib
import json
import posixpath
import re
from html import escape
from pathlib import Path
from typing import Any

from file_names import Repository  # MkDocs puts a hook's folder on the path
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
#: Pages whose source is not the file of that name in docs/.
PAGE_OF = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "docs/tutorial.ipynb": "tutorial.md",
}

_RELATIVE_LINK = re.compile(r"(?<=\]\()(?![a-z]+:|/)[^)#\s]+(?=[#)])")
_DASH_BEFORE_NOTHING = re.compile(r'\N{EN DASH}\s*<div class="doc-md-description">\s*</div>')
_LOADS_FROM_A_HOST = re.compile(
    r"(?:\b(?:src|srcset|poster)=|<link[^>]*\bhref=|url\(|@import )"
    r"""["']?((?:https?:)?//[^"' )>]+)"""
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages of `PAGE_OF` and of the API reference, and point links at the site's pages."""
    sources = {f"docs/{file.src_uri}": file for file in files.documentation_pages()}
    for source, page in PAGE_OF.items():
        sources[source] = File.generated(config, page, content=_markdown_of(ROOT / source))
        files.append(sources[source])
    _require_named_files(sources)
    for source, file in sources.items():
        file.content_string = _with_site_links(file, source, files, config)
    for package, names in _public_names(config).items():
        summary = (importlib.import_module(package).__doc__ or "").splitlines()[0]
        blocks = [f"# {package}", summary, *(f"::: {package}.{name}" for name in names)]
        files.append(File.generated(config, f"api/{package}.md", content="\n\n".join(blocks)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Rank the concepts and the glossary first in the site's search, and leave listings out."""
    if page.file.src_uri in ("concepts.md", "glossary.md"):
        page.meta["search"] = {"boost": 3}
    elif page.file.src_uri.startswith("files/"):
        page.meta["search"] = {"exclude": True}
    return markdown


def on_page_content(html: str, page: Page, files: Files, **_: Any) -> str:
    """Link the pages that docstrings name by their paths, as in docs/results.md."""

    def link(match: re.Match[str]) -> str:
        target = files.get_file_from_path(match[1])
        if target is None:
            raise PluginError(f"a docstring on {page.file.src_uri} names the missing {match[0]}")
        return f'<a href="{target.url_relative_to(page.file)}">{match[0]}</a>'

    if not page.file.src_uri.startswith("api/"):
        return html
    return re.sub(r"\bdocs/([\w/-]+\.md)", link, _DASH_BEFORE_NOTHING.sub("", html))


def on_post_build(config: MkDocsConfig) -> None:
    """Fail if the site loads anything from another host. It must work offline, and in private."""
    for path in Path(config.site_dir).rglob("*"):
        if path.suffix in (".html", ".css"):
            for address in _LOADS_FROM_A_HOST.findall(path.read_text(encoding="utf-8")):
                raise PluginError(f"{path.name} would load {address} from another host")


def _require_named_files(pages: dict[str, File]) -> None:
    repository = Repository(ROOT)
    faults = [
        f"{source}: {fault}"
        for source, file in pages.items()
        for fault in repository.faults_of(file.content_string)
    ]
    if faults:
        raise PluginError("\n".join(["pages name files that the repository lacks:", *faults]))


def _public_names(config: MkDocsConfig) -> dict[str, list[str]]:
    """The public names of each package in the navigation. Each goes to the first that offers it."""
    names: dict[str, list[str]] = {}
    seen: list[object] = []
    for package in re.findall(r"api/([\w.]+)\.md", str(config.nav)):
        module = importlib.import_module(package)
        names[package] = [name for name in module.__all__ if getattr(module, name) not in seen]
        seen += [getattr(module, name) for name in module.__all__]
    return names


def _with_site_links(file: File, source: str, files: Files, config: MkDocsConfig) -> str:
    """A page with its links rewritten. A linked file outside docs/ is added as a listing."""

    def on_the_site(match: re.Match[str]) -> str:
        path = posixpath.normpath(posixpath.join(posixpath.dirname(source), match[0]))
        page = PAGE_OF.get(path, path.removeprefix("docs/"))
        if page == path and (ROOT / path).is_file():
            page = f"files/{path}.md"
            if files.get_file_from_path(page) is None:
                listing = _listing(path)
                hidden = InclusionLevel.NOT_IN_NAV
                files.append(File.generated(config, page, content=listing, inclusion=hidden))
        elif page == path:
            raise PluginError(f"{source} links to {match[0]}, which is no file")
        return posixpath.relpath(page, posixpath.dirname(file.src_uri) or ".")

    return _RELATIVE_LINK.sub(on_the_site, file.content_string)


def _listing(path: str) -> str:
    language = {".py": "python", ".yaml": "yaml", ".cff": "yaml", ".sbatch": "sh"}
    text = (ROOT / path).read_text(encoding="utf-8")
    return f"# {path}\n\n````{language.get(Path(path).suffix, 'text')}\n{text}````\n"


def _markdown_of(path: Path) -> str:
    """A page as Markdown. A notebook shows its stored outputs, which the tests keep true."""
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".ipynb":
        return text
    blocks = []
    for cell in json.loads(text)["cells"]:
        source = "".join(cell["source"])
        blocks.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        blocks += [f'<div class="output">{_html(each)}</div>' for each in cell.get("outputs", [])]
    blocks.insert(1, f'<p><a href="{path.name}" download>Download this notebook</a></p>')
    return "\n\n".join(blocks)


def _html(output: dict[str, Any]) -> str:
    """One output of a notebook's cell, as a picture, a table or plain text."""
    data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
    if "image/png" in data:
        return f'<img alt="The figure" src="data:image/png;base64,{data["image/png"].strip()}">'
    if "text/html" in data:  # the theme styles only tables without attributes
        return re.sub(r"<style.*?</style>|(?<=<table)[^>]+", "", data["text/html"], flags=re.DOTALL)
    text = data.get("text/plain") or "".join(output["text"])
    return f"<pre><code>{escape(text)}</code></pre>"
