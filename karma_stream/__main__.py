"""`python -m karma_stream` is the `karma-stream` command."""

from karma_stream.cli.main import main

if __name__ == "__main__":
    main()
