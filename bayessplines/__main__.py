"""``python -m bayessplines`` is the ``bayessplines`` command."""

from bayessplines._cli import main

if __name__ == "__main__":
    main()
