"""Write docs/tutorial.ipynb from docs/tutorial.md."""

import re
from pathlib import Path

import nbformat

DOCS = Path(__file__).parents[1] / "docs"


def notebook():
    parts = re.split(r"```(?:python)?\n", (DOCS / "tutorial.md").read_text("utf-8"))
    makers = nbformat.v4.new_markdown_cell, nbformat.v4.new_code_cell
    cells = [makers[i % 2](text.strip(), id=str(i)) for i, text in enumerate(parts) if text.strip()]
    kernel = dict(name="python3", display_name="Python 3", language="python")
    return nbformat.v4.new_notebook(cells=cells, metadata=dict(kernelspec=kernel))


if __name__ == "__main__":
    nbformat.write(notebook(), DOCS / "tutorial.ipynb")
