"""The `rve` command."""

from dmn.cli import run_commands


def main() -> None:
    run_commands("rve")


if __name__ == "__main__":
    main()
