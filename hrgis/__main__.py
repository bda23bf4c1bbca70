"""``python -m hrgis`` is the ``hrgis`` command."""

from hrgis.cli.main import main

if __name__ == "__main__":
    main()
