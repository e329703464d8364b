"""Runs a notebook in this interpreter."""

import os
import sys

from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from nbclient import NotebookClient


class OwnInterpreter(KernelSpecManager):
    """Starts this interpreter, whatever kernel the user has installed as python3."""

    def get_kernel_spec(self, kernel_name):
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=argv, language="python")


def execute(notebook, folder):
    environment = os.environ | {
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",  # Agg would show no plot
        "IPYTHONDIR": str(folder / "ipython"),  # keeps out the user's start-up files
    }
    manager = AsyncKernelManager(kernel_spec_manager=OwnInterpreter())
    client = NotebookClient(notebook, km=manager, timeout=300)
    return client.execute(cwd=str(folder), env=environment, cleanup_kc=True)
