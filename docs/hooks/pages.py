"""An MkDocs hook for the pages that are not written in docs/.

The home page is the README, and the reference comes from the docstrings. A script, notebook or
folder that a page links to becomes a page too, so the same links work in a clone and on the site.
"""

import ast
import inspect
import json
import os
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import ocp

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
LINK = re.compile(r"```.*?```|`[^`\n]*`|\]\((?!\w+:|#)([^)#\s]+)", re.DOTALL)  # skips code
RETURNED = (
    "ocp.results.sensitivity.Sensitivity",
    "ocp.results.pontryagin.PontryaginCheck",
    "solvers.routing.Route",
)
sources: dict[str, Path] = {}  # The file that each page's links are relative to.


def on_files(files: Files, config: MkDocsConfig) -> Files:
    sources.clear()
    sources.update({each.src_uri: DOCS / each.src_uri for each in files.documentation_pages()})
    waiting = [ROOT / "README.md"]
    for source in sources.values():
        waiting += _targets(source.read_text("utf-8"), source)
    while waiting:
        source = waiting.pop()
        if source.is_relative_to(DOCS) or not source.exists() or _address(source) in sources:
            continue
        text, sources[_address(source)] = _page(source), source
        files.append(File.generated(config, _address(source), content=text))
        waiting += _targets(text, source)
    files.append(File.generated(config, "reference.md", content=_reference()))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point the links at the site's pages."""
    here = page.file.src_uri

    def moved(link: re.Match[str]) -> str:
        if not link[1] or here not in sources:
            return link[0]
        address = _address(_resolve(link[1], sources[here]))
        return "](" + Path(os.path.relpath(address, Path(here).parent)).as_posix()

    return LINK.sub(moved, markdown)


def _resolve(link: str, source: Path) -> Path:
    return ((source if source.is_dir() else source.parent) / link).resolve()


def _targets(text: str, source: Path) -> list[Path]:
    return [_resolve(link, source) for link in LINK.findall(text) if link]


def _address(source: Path) -> str:
    if source.is_relative_to(DOCS):
        return source.relative_to(DOCS).as_posix()
    return "index.md" if source == ROOT / "README.md" else f"{_name(source)}.md"


def _name(source: Path) -> str:
    return source.relative_to(ROOT).as_posix()


def _page(source: Path) -> str:
    if source.is_dir():
        names = sorted(each.name for each in source.iterdir() if each.name[0] not in "._")
        return f"# {_name(source)}\n\n" + "".join(f"- [{name}]({name})\n" for name in names)
    text = source.read_text("utf-8")
    if source.suffix == ".md":
        return text
    if source.suffix == ".ipynb":
        return "\n\n".join(map(_cell, json.loads(text)["cells"]))
    if source.suffix == ".py":
        return _script(source, text)
    return f"# {_name(source)}\n\n{_fenced(text, source.suffix[1:])}"


def _script(source: Path, text: str) -> str:
    """The docstring as prose, the picture if the script draws one, and the code."""
    module = ast.parse(text)
    about = ast.get_docstring(module) or ""
    code = "\n".join(text.splitlines()[module.body[0].end_lineno if about else 0 :])
    picture = DOCS / "images" / f"{source.stem}.png"
    if picture.exists() and picture.name in code:
        about += f"\n\n![What it draws]({Path(os.path.relpath(picture, source.parent)).as_posix()})"
    return f"# {_name(source)}\n\n{about}\n\n{_fenced(code, 'python')}"


def _cell(cell: dict[str, Any]) -> str:
    source = "".join(cell["source"])
    if cell["cell_type"] == "markdown":
        return source
    return "\n\n".join([_fenced(source, "python"), *map(_output, cell["outputs"])])


def _output(output: dict[str, Any]) -> str:
    data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
    if "image/png" in data:
        return f"![A figure](data:image/png;base64,{data['image/png'].strip()})"
    for kind in ("text/markdown", "text/html", "text/latex"):
        if kind in data:
            return data[kind]
    return _fenced(data.get("text/plain") or "".join(output["text"]), "text")


def _fenced(code: str, language: str) -> str:
    return f"```{language}\n{code.strip()}\n```"


def _reference() -> str:
    """A factory makes `sin` and its like, so they have no source to read, and get a table."""
    public = {name: getattr(ocp, name) for name in ocp.__all__ if callable(getattr(ocp, name))}
    classes = [name for name in public if inspect.isclass(public[name])]
    classes.sort(key=lambda name: name not in ("Problem", "Solution"))
    functions = [name for name in public if name not in classes]
    elementwise = [name for name in functions if public[name].__code__ is ocp.sin.__code__]
    rows = "".join(f"| `ocp.{name}` | {public[name].__doc__} |\n" for name in elementwise)
    return "\n\n".join(
        [
            "# Classes and functions",
            "## Classes",
            *(f"::: ocp.{name}" for name in classes),
            "## Functions",
            *(f"::: ocp.{name}" for name in functions if name not in elementwise),
            "## Mathematics",
            f"| Function | Meaning |\n|---|---|\n{rows}",
            "## Objects that calls return",
            *(f"::: {path}\n    options: {{show_root_full_path: false}}" for path in RETURNED),
        ]
    )
