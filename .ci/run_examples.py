"""Run the example scripts, the notebook, and the code in the README and docs.

Given some pages as arguments, it runs only those. A page's Python blocks share one namespace.
A text block right after one is its output, and must be what the code prints.
"""

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("BSD_DATA_DIR", ROOT.parent / "shared" / "data")).resolve()
ARGUMENTS = {"monte_carlo.py": ["--replications", "10"], "case_studies.py": [str(DATA)]}
BLOCK = re.compile(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.S)


def words(text):
    return re.sub(r"(Date|Time):.*?(?=Pseudo|Log-L)", "", text).split()


def run_page(page):
    names = {}
    for code, shown in BLOCK.findall(page.read_text(encoding="utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, page.name, "exec"), names)
        if shown and words(shown) != words(printed.getvalue()):
            sys.exit(f"{page.name} shows\n{shown}\nbut its code prints\n{printed.getvalue()}")


def run_scripts():
    for script in sorted(ROOT.glob("examples/*.py")):
        print(script.name, flush=True)
        command = [sys.executable, str(script), *ARGUMENTS.get(script.name, [])]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def run_notebooks():
    # Imported here, so that the pages can be run with no more than a user installs.
    import nbformat
    from nbclient import NotebookClient

    for notebook in ROOT.glob("examples/*.ipynb"):
        print(notebook.name, flush=True)
        NotebookClient(nbformat.read(notebook, as_version=4), timeout=300).execute()


if __name__ == "__main__":
    chosen = [Path(name).resolve() for name in sys.argv[1:]]
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for page in chosen or [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
            print(page.name, flush=True)
            run_page(page)
        if not chosen:
            run_scripts()
            run_notebooks()
        os.chdir(ROOT)
