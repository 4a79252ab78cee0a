"""The `rve` command."""

from dmn.cli import run_commands
from rve.cli.launch import on_all_ranks


def main() -> None:
    run_commands("rve", on_all_ranks)


if __name__ == "__main__":
    main()
