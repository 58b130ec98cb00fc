"""Redraw the pictures of the manual: ``python -m examples.pictures [NAME ...]``.

This runs the README's example, the tutorial and the gallery, and keeps what they save.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"
GALLERY = {path.stem: path for path in sorted(ROOT.glob("examples/gallery/*.py"))}
SOURCES = {"readme": ROOT / "README.md", "tutorial": ROOT / "docs" / "tutorial.md", **GALLERY}


def blocks(page: Path, language: str) -> list[str]:
    """The fenced blocks of one language in a Markdown page."""
    pattern = rf"^```{language}\n(.*?)^```"
    return re.findall(pattern, page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def run(path: Path) -> dict:
    """Run a script, or the Python blocks of a page as one script, and return its variables."""
    code = "\n".join(blocks(path, "python")) if path.suffix == ".md" else path.read_text("utf-8")
    variables = {"__name__": "example"}
    exec(compile(code, path.name, "exec"), variables)
    return variables


def with_palette(png: bytes) -> bytes:
    """The picture in 256 colours, which takes about a third of the space."""
    picture, buffer = Image.open(io.BytesIO(png)).convert("RGB"), io.BytesIO()
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(buffer, "png", optimize=True)
    return buffer.getvalue()


def redraw(path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run(path)
        for picture in Path(folder).glob("*.png"):
            (IMAGES / picture.name).write_bytes(with_palette(picture.read_bytes()))


if __name__ == "__main__":
    if set(sys.argv[1:]) - set(SOURCES):
        sys.exit(f"{__doc__}\nThe names are {', '.join(SOURCES)}.")
    for name in sys.argv[1:] or SOURCES:
        redraw(SOURCES[name])
