"""Execute the notebooks in place: ``python -m examples.notebooks [NAME ...]``.

The figure of a cell tagged "gallery" is also written to docs/images, under the notebook's name.
"""

import argparse
import base64
import os
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

from examples.pictures import IMAGES, with_palette

FOLDER = Path(__file__).resolve().parent
NOTEBOOKS = {path.stem: path for path in sorted(FOLDER.glob("*.ipynb"))}


def execute(path: Path) -> nbformat.NotebookNode:
    """Run a notebook with this interpreter, and return it with its outputs. An error raises."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, timeout=600, record_timing=False, coalesce_streams=True)
    client.km = client.create_kernel_manager()
    # With no folders to search, ipykernel's own specification is the only one.
    client.km.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
    client.km.transport_encryption = "auto"  # without it, recent kernels print a warning
    inline = {**os.environ, "MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    return client.execute(cwd=str(path.parent), env=inline, cleanup_kc=True)


def refresh(path: Path) -> None:
    """Replace the outputs of a notebook, and its picture in docs/images."""
    notebook = execute(path)
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                png = with_palette(base64.b64decode(output.data["image/png"]))
                output.data["image/png"] = base64.b64encode(png).decode()
                if "gallery" in cell.metadata.get("tags", []):
                    (IMAGES / f"{path.stem}.png").write_bytes(png)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NOTEBOOKS)}")
    names = parser.parse_args().names or list(NOTEBOOKS)
    if strangers := set(names) - set(NOTEBOOKS):
        parser.error(f"no notebook is named {min(strangers)!r}; choose from {', '.join(NOTEBOOKS)}")
    for name in names:
        refresh(NOTEBOOKS[name])
        print(f"executed {name}")
