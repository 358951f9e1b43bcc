"""Set up .venv in this folder, with nothing but Python 3.11 or newer, and then try the product.

python quickstart.py demo             recovers the sample's PSF into results/
python quickstart.py test             runs the tests; further arguments go to pytest
python quickstart.py test -m quick    runs those of the main path, in about a minute
"""

import ctypes
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
COMPILE = "from napari_blind_decon.pipeline.warm_up import Progress, warm_up; warm_up(Progress())"
# What Qt and OpenGL need on Linux: Debian's package, and a library that shows it is there.
LIBRARIES = {
    "libgl1": "libGL.so.1",
    "libegl1": "libEGL.so.1",
    "libgl1-mesa-dri": "libGLX_mesa.so.0",
    "libxkbcommon-x11-0": "libxkbcommon-x11.so.0",
    "libdbus-1-3": "libdbus-1.so.3",
    "libfontconfig1": "libfontconfig.so.1",
    "libglib2.0-0": "libglib-2.0.so.0",
    **{
        f"libxcb-{name}{version}": f"libxcb-{name}.so.{version}"
        for name, version in {
            "icccm": 4, "image": 0, "keysyms": 1, "randr": 0, "render-util": 0, "xinerama": 0, "xinput": 0,
            "xfixes": 0, "shape": 0, "cursor": 0,
        }.items()
    },
}  # fmt: skip


def run(*command: object) -> None:
    if status := subprocess.call(list(map(str, command)), cwd=ROOT):
        sys.exit(status)


def install(extras: str) -> None:
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    print(f"Installing into {ENVIRONMENT}. The first time, this takes a few minutes.", flush=True)
    run(PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", f".[{extras}]")


def loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def screen() -> list[str]:
    """Provide what a napari window needs on Linux. Returns the words to put before a command that opens one."""
    if sys.platform != "linux":
        return []
    headless = not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    missing = [package for package, library in LIBRARIES.items() if not loads(library)]
    programs = {"xvfb": "xvfb-run", "xauth": "xauth"} if headless else {}
    missing += [package for package, program in programs.items() if not shutil.which(program)]
    if missing:
        if os.geteuid() != 0 or not shutil.which("apt-get"):
            sys.exit(
                "The dock's tests need system packages, which this script may not install. On Debian or Ubuntu:\n"
                f"  sudo apt-get update && sudo apt-get install {' '.join(missing)}\nThen run this again."
            )
        os.environ["DEBIAN_FRONTEND"] = "noninteractive"
        run("apt-get", "update", "-qq")
        run("apt-get", "install", "-qq", "--yes", *missing)
    return ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1600x1000x24"] if headless else []


def main(task: str = "", *arguments: str) -> None:
    if task not in ("demo", "test"):
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036 (this runs before pip can say so)
        sys.exit("napari-blind-decon needs Python 3.11 or newer.")
    if task == "demo":
        install("all")
        sample = Path("sample_data", "filaments.tif")
        run(PYTHON, "-m", "napari_blind_decon", "run", sample, "-o", "results", "--figure", "--overwrite", *arguments)
    else:
        prefix = screen()
        install("all,dev")
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and starve the other process
        run(PYTHON, "-c", COMPILE)  # once, and not in each of the tests' processes
        run(*prefix, PYTHON, "-m", "pytest", "--numprocesses=2", "--dist=worksteal", *arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
