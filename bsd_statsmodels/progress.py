"""A progress bar that suits notebooks, and is silent when work is short or output is piped."""

import importlib.util
import sys
from typing import Any

import tqdm

#: Seconds of work before a bar appears.
DELAY = 2.0


def progress_bar(total: int, label: str, show: bool = True) -> Any:
    """Return a tqdm bar, to be used in a ``with`` block."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    notebook = hasattr(shell, "kernel")
    bar: Any = tqdm.tqdm
    if notebook and importlib.util.find_spec("ipywidgets"):
        bar = importlib.import_module("tqdm.notebook").tqdm
    visible = notebook or (sys.stderr is not None and sys.stderr.isatty())
    return bar(total=total, desc=label, delay=DELAY, leave=False, disable=not (show and visible))
