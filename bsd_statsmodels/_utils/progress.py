"""A progress bar that suits notebooks, and is silent when work is short or output is piped."""

import importlib.util
import io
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
    terminal = getattr(sys.stderr, "isatty", lambda: False)
    writable = hasattr(sys.stderr, "write") and not getattr(sys.stderr, "closed", False)
    if not (show and writable and (notebook or terminal())):
        # Even a disabled bar looks at its file.
        return tqdm.tqdm(total=total, disable=True, file=io.StringIO())
    return bar(total=total, desc=label, delay=DELAY, leave=False)
