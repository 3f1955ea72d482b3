"""Lets `python -m torchprolate` run the command."""

from .cli import main

raise SystemExit(main())
