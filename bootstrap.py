"""Set up battopt in .venv beside this file, if that is not done yet, and then run a command.

python bootstrap.py run us-china --out results    any battopt command
python bootstrap.py test                          the tests
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extra: str) -> None:
    stamp, wanted = HOME / f"installed{extra.strip('[]')}.toml", (ROOT / "pyproject.toml").read_bytes()
    if not (stamp.exists() and stamp.read_bytes() == wanted):
        print(f"Installing battopt in {HOME} ...", flush=True)
        if not PYTHON.exists():
            venv.create(HOME, with_pip=True)
        pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        if subprocess.call([*pip, "--editable", f".{extra}"], cwd=ROOT):
            sys.exit("The installation failed; see pip's message above.")
        stamp.write_bytes(wanted)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("battopt needs Python 3.11 or later.")
    testing = arguments[:1] == ["test"]
    install("[dev]" if testing else "")
    command = ["pytest", "--numprocesses=2", *arguments[1:]] if testing else ["battopt", *arguments]
    process = subprocess.Popen([PYTHON, "-m", *command], cwd=ROOT if testing else None)
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:  # the command hears it too, and saves what it has
            continue


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
