"""The notebook and the demo run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.deployment
def test_the_demo_gives_the_published_answers():
    done = subprocess.run(
        [sys.executable, ROOT / "examples/flights.py"], capture_output=True, text=True, check=True
    )
    assert re.findall(r"^([A-Z]{3}) +([\d,]+)", done.stdout, re.MULTILINE) == [
        ("ORD", "17,283"),
        ("ATL", "17,215"),
        ("LAX", "16,174"),
        ("BOS", "15,508"),
        ("MCO", "14,082"),
        ("CLT", "14,064"),
    ]
    assert "4,043 (exact)" in done.stdout
    assert done.stderr == ""


@pytest.mark.deployment
def test_the_notebook_runs(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(ROOT / "examples/flights.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=300).execute()
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    tables = [output["text/html"] for output in shown if "text/html" in output]
    assert "17,283" in tables[0]
    assert (len(tables), sum("image/png" in output for output in shown)) == (5, 1)
    printed = [out.get("text", "") for cell in notebook.cells for out in cell.get("outputs", [])]
    assert "|   JFK|LAX|11262|" in "".join(printed)
    assert re.search(r"N725MQ\| +575\|.*Accelerated\. Direct", "".join(printed), re.DOTALL)
    assert "2013-01-" in "".join(printed)
