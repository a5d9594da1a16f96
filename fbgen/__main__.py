"""`python -m fbgen`."""

from fbgen.cli import main

if __name__ == "__main__":
    main()
