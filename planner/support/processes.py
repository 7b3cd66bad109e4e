"""Ending a process together with those that it started."""

import os
from contextlib import suppress


def kill_tree(pid: int) -> None:
    """Kill the process and its descendants. One that has already gone is no error."""
    import psutil

    with suppress(psutil.Error):
        root = psutil.Process(pid)
        # The root goes first, so that it starts no others; unless it is the one doing the killing.
        children = root.children(recursive=True)
        for process in [*children, root] if pid == os.getpid() else [root, *children]:
            with suppress(psutil.Error):
                process.kill()
