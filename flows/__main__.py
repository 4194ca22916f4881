"""`python -m flows` is `hkc`."""

from flows.cli import main

if __name__ == "__main__":
    main()
