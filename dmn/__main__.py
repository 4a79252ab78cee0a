"""The `dmn` command."""

from dmn.cli import run_commands


def main() -> None:
    run_commands("dmn")


if __name__ == "__main__":
    main()
