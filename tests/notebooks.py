"""Runs a notebook in this interpreter."""

import os
import sys
from contextlib import contextmanager

from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from nbclient import NotebookClient
from nbformat.v4 import new_notebook


class OwnInterpreter(KernelSpecManager):
    """Starts this interpreter, whatever kernel the user has installed as python3."""

    def get_kernel_spec(self, kernel_name):
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=argv, language="python")


@contextmanager
def open_kernel(folder):
    environment = os.environ | {
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",  # Agg would show no plot
        "IPYTHONDIR": str(folder / "ipython"),  # keeps out the user's start-up files
    }
    manager = AsyncKernelManager(kernel_spec_manager=OwnInterpreter())
    client = NotebookClient(new_notebook(), km=manager, timeout=300)
    with client.setup_kernel(env=environment, cleanup_kc=True):
        yield client


def execute(notebook, folder, client):
    """Run a notebook from an empty namespace. Only the imported libraries outlast the last one."""
    reset = f"%reset -f\n__import__('os').chdir({str(folder)!r})"
    assert client.wait_for_reply(client.kc.execute(reset, silent=True))["content"]["status"] == "ok"
    client.nb = notebook
    client.reset_execution_trackers()
    for index, cell in enumerate(notebook.cells):
        client.execute_cell(cell, index, execution_count=client.code_cells_executed + 1)
    return notebook
