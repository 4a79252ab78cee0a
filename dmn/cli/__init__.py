"""What the `dmn` and `rve` commands share: finding subcommands, options, messages and exit codes.

Each module of `<package>.cli.commands` is a subcommand, named after it, whose `command` function
imports what is heavy only when it runs. One that sets `PARALLEL = True` runs on every MPI rank;
the others run on rank 0 alone.
"""

import atexit
import gc
import importlib
import pkgutil
import platform
import sys
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

from dmn.base.console import RANK_VARIABLES as RANK_VARIABLES
from dmn.base.console import launcher_rank, note_once
from dmn.base.errors import InputError, SolveError

Output = Annotated[Path, typer.Option("--output", "-o", help="Where to write the result.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the random choices.")]
PhaseMeans = Annotated[
    bool, typer.Option("--phase-means", help="Add each phase's mean strain, stress and state.")
]
Plot = Annotated[Path | None, typer.Option(help="Write a picture (.png, .svg or .pdf).")]
Voigt = Annotated[
    bool, typer.Option("--voigt", help="Give the stiffness for engineering shear strains.")
]
CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="Laws and load (.toml).")]
NetworkFile = Annotated[
    Path, typer.Argument(metavar="NET", help="A network (.json), or a shipped one's name.")
]
DatasetFile = Annotated[Path, typer.Argument(metavar="DATA", help="A dataset (.npz).")]
Validation = Annotated[Path | None, typer.Option(help="Held-out data (.npz) to report on.")]
ExampleFolders = Annotated[
    list[Path], typer.Argument(metavar="DIR...", help="Folders of NAME.toml and NAME.csv pairs.")
]
Fraction = Annotated[float | None, typer.Option(help="By volume, of phase 1 or of the pores.")]
Orientation = Annotated[
    str | None, typer.Option(help="The short fibres' tensor: A11,A22,A33[,A23,A13,A12].")
]
WeightFraction = Annotated[float | None, typer.Option(help="In place of --fraction, as in 0.3.")]
Densities = Annotated[
    str | None, typer.Option(metavar="FILLER,MATRIX", help="For fractions by weight.")
]
Aspect = Annotated[float | None, typer.Option(help="Of short fibres, ellipses or yarns.")]
Lengths = Annotated[
    Path | None, typer.Option(help="A table of the fibres' lengths, in place of --aspect.")
]
Diameter = Annotated[float | None, typer.Option(help="The fibres', in the unit of --lengths.")]
OtherValues = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Another parameter that a family varies with."
    ),
]

Frame = Callable[[bool], AbstractContextManager[None]]
"""Makes the context that a command runs in, given whether the command runs on every rank."""

_DNS_MODULES = {"basix", "dolfinx", "gmsh", "mpi4py", "petsc4py", "ufl"}


def given_aspect(aspect: float | None, lengths: Path | None, diameter: float | None) -> Any:
    from dmn.data.parts.fibre_lengths import read_aspects

    if lengths is None and diameter is not None:
        raise InputError("--diameter is for the table of --lengths")
    if lengths is not None and aspect is not None:
        raise InputError("give either --aspect or --lengths")
    return aspect if lengths is None else read_aspects(lengths, diameter)


def given_fraction(fraction: float | None, by_weight: float | None, densities: str | None) -> Any:
    from dmn.data.parts.microstructure import fraction_by_volume

    if by_weight is not None and fraction is not None:
        raise InputError("give either --fraction, which is by volume, or --weight-fraction")
    if (by_weight is None) != (densities is None):
        raise InputError("--weight-fraction and --densities FILLER,MATRIX go together")
    if by_weight is None or densities is None:
        return fraction
    return float(fraction_by_volume(by_weight, densities.split(",")))


def family_values(
    fraction: float | None, orientation: str | None, others: list[str] | None, aspect: Any = None
) -> dict[str, Any]:
    values: dict[str, Any] = {"fraction": fraction, "orientation": orientation, "aspect": aspect}
    for text in others or ():
        name, equals, value = (part.strip() for part in text.lower().partition("="))
        if not equals or values.get(name) is not None or name in ("self", "elements"):
            raise InputError(f"--set takes each parameter once, as in aspect=2, not '{text}'")
        values[name] = value
    return {name: value for name, value in values.items() if value is not None}


def run_commands(package: str, frame: Frame = lambda _: nullcontext()) -> None:
    """Run the subcommand that `sys.argv` names, and exit. All ranks enter and leave `frame`."""
    # Importing numba makes very many lasting objects; scanning them is a third of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    commands = importlib.import_module(f"{package}.cli.commands")
    app = typer.Typer(help=commands.__doc__, add_completion=False, rich_markup_mode=None)
    app.callback()(_global_options)
    parallel = set()
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        name = found.name.removesuffix("_")
        app.command(name, short_help=_summary(module.command))(module.command)
        if getattr(module, "PARALLEL", False):
            parallel.add(name)

    arguments = sys.argv[1:] or ["--help"]
    everywhere = arguments[0] in parallel and "--help" not in arguments

    def run() -> int:
        with frame(everywhere):
            if launcher_rank() > 0 and not everywhere:
                return 0
            return typer.main.get_command(app).main(arguments, package, standalone_mode=False) or 0

    show_once = cache(lambda text: note_once(f"warning: {text}"))
    warnings.showwarning = lambda message, *_, **__: show_once(str(message))
    status, message = _outcome(run)
    if message:
        note_once(f"error: {message}")
    sys.exit(status)


def _summary(command: Callable[..., None]) -> str:
    """The first paragraph of the command's docstring, which Typer would cut to one line's width."""
    return " ".join((command.__doc__ or "").split("\n\n")[0].split())


def _outcome(run: Callable[[], int]) -> tuple[int, str]:
    """The exit status and the error message, if any."""
    try:
        return run(), ""
    except MemoryError as error:
        detail = f" ({error})" * bool(str(error))
        return 1, f"out of memory{detail}; use a smaller problem, or a machine with more"
    except InputError as error:
        return 2, str(error)
    except SolveError as error:
        return 1, str(error)
    except typer.Abort:
        return 130, "interrupted"
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in _DNS_MODULES:
            raise
        return 2, f"this command needs {error.name}, which is not installed; {_dns_advice()}"
    except Exception as error:
        # Typer's usage errors have no public base class that is the same in all its releases.
        if not hasattr(error, "format_message"):
            raise
        return 2, f"{error.format_message()} (see --help)"


def _dns_advice() -> str:
    if sys.version_info >= (3, 12) and (sys.platform, platform.machine()) == ("linux", "x86_64"):
        cure = 'run `make setup` or `pip install ".[dns]"` in the project\'s folder'
    else:
        cure = (
            "its wheels need Python 3.12 or newer on x86-64 Linux, so run `make setup` in the "
            "project's folder, which finds another way, or take dolfinx and gmsh from conda"
        )
    return f"{cure} (see docs/installation.md)"


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("deep-material-network"))
        raise typer.Exit


def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass
