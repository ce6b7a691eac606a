"""``python -m hil`` is the ``radiotrack`` program."""

from hil.cli import main

main()
