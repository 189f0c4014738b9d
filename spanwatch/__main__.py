"""`python -m spanwatch` is the `spanwatch` command."""

from spanwatch.cli.app import main

if __name__ == "__main__":
    main()
