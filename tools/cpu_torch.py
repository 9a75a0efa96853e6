"""Install PyTorch's CPU build into the running environment, if the machine has no GPU.

On Linux the default build brings several gigabytes of CUDA libraries. If no CPU build can be had,
this does nothing, and the project's install then takes the default one.
"""

import re
import subprocess
import sys
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

CONSTRAINTS = Path(__file__).parents[1] / "constraints.txt"


def succeeds(*command: str) -> bool:
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def is_installed(version: str) -> bool:
    try:
        return metadata.version("torch").partition("+")[0] == version
    except metadata.PackageNotFoundError:
        return False


def install(version: str, run: Callable[..., bool] = succeeds) -> str:
    """Returns what it did, as a sentence."""
    if run("nvidia-smi", "--list-gpus"):
        return "This machine has a GPU, so PyTorch's default build will be installed."
    pip = (sys.executable, "-m", "pip", "install", "--no-deps")
    # pip's own indexes come first. uv knows where PyTorch publishes its CPU builds.
    uv = (sys.executable, "-m", "uv", "pip", "install", "--python", sys.executable, "--no-deps")
    if run(*pip, f"torch=={version}+cpu") or (
        run(*pip, "uv") and run(*uv, "--torch-backend", "cpu", f"torch=={version}")
    ):
        return "Installed PyTorch's CPU build, since this machine has no GPU."
    return "No CPU build of PyTorch was found, so its larger default build will be installed."


if __name__ == "__main__":
    (pinned,) = re.findall(r"(?m)^torch==(\S+)$", CONSTRAINTS.read_text("utf-8"))
    if sys.platform == "linux" and not is_installed(pinned):
        print("Looking for a build of PyTorch that suits this machine.", flush=True)
        print(install(pinned))
