"""The popfit command."""

import atexit
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Annotated

import typer

import popfit
from popfit.cli.commands import add_command, with_bare_plot
from popfit.cli.help import GroupHelp
from popfit.cli.terminal import say, visible
from popfit.errors import PopfitError, UsageError, is_io_error, one_line

INTERRUPTED = 130
_IMPORT_SECONDS = 4.0
_ORDER = (
    "survey fit plot priors methods inspect calibrate report study atlas mocks residuals basis evolution "
    "export import-starlight run status library"
)

app = typer.Typer(
    cls=GroupHelp,
    rich_markup_mode=None,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)


def _version(wanted: bool) -> None:
    if wanted:
        say(f"popfit {popfit.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Recover the mass, age, metallicity, dust and velocity dispersion of galaxies from their light."""


for _name in _ORDER.split():
    add_command(app, _name)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(visible(record.getMessage()), file=sys.stderr)  # looked up now: a progress bar redirects it


def _fail(message: str, code: int) -> int:
    print(f"popfit: {visible(message)}", file=sys.stderr)
    return code


def run(arguments: Sequence[str]) -> int:
    """The exit code: 0 done, 1 nothing could be done, 2 wrong usage."""
    log = logging.getLogger("popfit")
    users_level = log.level
    handler = _Messages()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        code = app(with_bare_plot(arguments) or ["--help"], prog_name="popfit", standalone_mode=False)
    except typer.TyperException as error:
        return _fail(" ".join(error.format_message().split()), 2)
    except PopfitError as error:
        return _fail(str(error), 2 if isinstance(error, UsageError) else 1)
    except (KeyboardInterrupt, typer.Abort):
        code = INTERRUPTED
    except MemoryError:
        return _fail("out of memory; with more of it, or fewer --workers, the same command continues", 1)
    except Exception as error:
        if not is_io_error(error):
            raise
        return _fail(one_line(error), 1)
    finally:
        log.removeHandler(handler)
        log.setLevel(users_level)
    if code == INTERRUPTED:
        return _fail("interrupted; finished blocks are kept, and the same command continues from them", code)
    return code or 0


def _collect_new_objects() -> None:
    gc.freeze()
    gc.enable()


@contextmanager
def _imports_spared_collection() -> Iterator[None]:
    """Imports make a million objects that live to the end, and looking among them for garbage is slow."""
    if not gc.isenabled() or gc.get_freeze_count():
        yield  # the caller manages the collector
        return
    gc.disable()
    timer = threading.Timer(_IMPORT_SECONDS, _collect_new_objects)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        gc.unfreeze()
        gc.enable()
        atexit.register(gc.freeze)


def main() -> None:
    with _imports_spared_collection(), ExitStack() as stack:
        # A batch queue sends SIGTERM at the walltime: stop in good order, as for Ctrl-C.
        stack.callback(
            signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler)
        )
        if "OPENBLAS_NUM_THREADS" not in os.environ:
            os.environ["OPENBLAS_NUM_THREADS"] = "1"
            stack.callback(os.environ.pop, "OPENBLAS_NUM_THREADS", None)
        code = run(sys.argv[1:])
    sys.exit(code)
