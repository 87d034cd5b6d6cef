"""Rerun the notebooks and store their output, without timings or progress bars."""

import os
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def rerun(path):
    notebook = nbformat.read(path, as_version=4)
    quiet = {**os.environ, "TQDM_DISABLE": "1"}
    quiet.pop("MPLBACKEND", None)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=600, record_timing=False).execute(cwd=folder, env=quiet)
    return notebook


if __name__ == "__main__":
    for path in sorted(Path(__file__).parent.glob("*.ipynb")):
        nbformat.write(rerun(path), path)
