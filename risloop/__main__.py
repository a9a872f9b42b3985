"""`python -m risloop`, the same as the `risloop` command."""

from controller.cli.main import main

if __name__ == "__main__":
    main()
