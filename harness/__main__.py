"""`python -m harness` is the `mcharness` command."""

from harness.cli import main

if __name__ == "__main__":
    main(prog_name="mcharness")
