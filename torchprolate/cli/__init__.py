"""The `torchprolate` command."""

import argparse
import codecs
import io
import signal
import sys
import threading
import unicodedata
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

from tqdm import tqdm

from .. import __version__
from ..findings import ProlateWarning, spelling
from . import benchmark, demo, evaluate, paper, reconstruct, simulate, train

_EXAMPLES = """Inverse scattering, in two and three dimensions.

examples:
  torchprolate simulate ship --contrast 0.6 --output scan.mat
  torchprolate reconstruct scan.mat --auto --plot scan.png
  torchprolate train --config quick
"""
_SYMBOLS = {"√": "sqrt", "≥": ">=", "≤": "<=", "≈": "~", "×": "x", "±": "+-", "µ": "u", "°": " deg"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"torchprolate: error: {message}. See `{self.prog} --help`.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="torchprolate",
        description=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for module in (reconstruct, demo, simulate, paper, train, evaluate, benchmark):
        name = module.__name__.rsplit(".", 1)[1]
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        if module is not train:
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _say(kind: str, message: Any) -> None:
    tqdm.write(f"torchprolate: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """Stand in for the characters that an encoding lacks: θ becomes theta, and ² becomes 2."""
    assert isinstance(error, UnicodeEncodeError)
    words = []
    for character in error.object[error.start : error.end]:
        name = unicodedata.name(character, "")
        plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
        letter = name.rsplit(" ", 1)[1].lower() if name.startswith("GREEK") else ""
        words.append(_SYMBOLS.get(character) or letter or plain or "?")
    return "".join(words), error.end


def _print_in_any_encoding() -> None:
    """Windows gives a pipe a code page with no Greek letters, on which printing would fail."""
    codecs.register_error("torchprolate", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith("utf"):
            stream.reconfigure(errors="torchprolate")


def _terminate(*_: Any) -> NoReturn:
    raise KeyboardInterrupt  # so that scratch files are removed


def _end_cleanly_on_signals() -> None:
    for name in ("SIGTERM", "SIGHUP"):  # Windows lacks the second, and nohup ignores it
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), _terminate)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Errors and warnings take one line each."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    own_process = arguments is None and threading.current_thread() is threading.main_thread()
    _print_in_any_encoding()
    with warnings.catch_warnings(), spelling("flags"):
        warnings.simplefilter("default", ProlateWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            if words[:1] == ["train"]:  # LightningCLI has a parser of its own
                train.run(words[1:])
            else:
                if own_process:
                    _end_cleanly_on_signals()
                options = _parser().parse_args(words)
                options.run(options)
        except (ValueError, OSError, RuntimeError, MemoryError) as error:
            cause = str(error) or "out of memory. Lower --batch-size or --size."
            _say("error", " ".join([cause, *getattr(error, "__notes__", [])]))
            return 1
        except KeyboardInterrupt as error:
            with suppress(OSError):  # the terminal may be gone
                _say("error", " ".join(["interrupted.", *getattr(error, "__notes__", [])]))
            return 130
    return 0
