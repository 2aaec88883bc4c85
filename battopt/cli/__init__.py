"""The command line. Exit status 0 is success, 2 is bad input, and 1 is anything else."""

from __future__ import annotations

import io
import sys

from battopt.errors import BattoptError, InputError


def main() -> None:
    from battopt.cli.commands import app

    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console in a legacy code page must not lose the result
    try:
        app(prog_name="battopt")
    except BattoptError as error:
        print(f"battopt: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except (OSError, MemoryError) as error:
        print(f"battopt: {error or 'out of memory; use fewer scenarios, zones or paths'}", file=sys.stderr)
        sys.exit(1)
    except SystemExit as stop:
        sys.exit(1 if stop.code == 130 else stop.code)
