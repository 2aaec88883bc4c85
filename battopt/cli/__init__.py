"""The command line. Exit status 0 is success, 2 is bad input, and 1 is anything else."""

import functools
import io
import logging
import sys
import warnings

from battopt.errors import BattoptError, InputError, InputWarning
from battopt.machine import exhaustion

CTRL_C = 130  # the status that typer gives it


def main() -> None:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console in a legacy code page must not lose the result
    logging.getLogger("distributed.client").disabled = True  # it logs tracebacks for a lost scheduler, which we report
    try:
        from battopt.cli.commands import app

        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            shown = functools.cache(lambda text: print(f"Warning: {text}", file=sys.stderr))  # each one once
            warnings.showwarning = lambda message, *_, **__: shown(str(message))
            app(prog_name="battopt")
    except BattoptError as error:
        print(f"battopt: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except Exception as error:
        if not (exhaustion(error) or isinstance(error, OSError)):
            raise
        print(f"battopt: {exhaustion(error) or error}", file=sys.stderr)
        sys.exit(1)
    except SystemExit as stop:
        sys.exit(1 if stop.code == CTRL_C else stop.code)
