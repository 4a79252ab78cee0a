"""Deep material networks: train them on elastic data and predict nonlinear response."""

from dmn.base.forwarding import namespace

_MOVED = {
    "alignment": "data.alignment",
    "base.notation": "base.physics notation=base.physics:mechanics Notation=base.physics:Physics",
    "case": "data.case",
    "commands.": "cli.commands.",
    "comparison": "data.comparison",
    "composite": "online.composite",
    "console": "base.console print_homogenized=cli.results:show_homogenized",
    "curve": "data.curve",
    "dataset": "data.dataset",
    "errors": "base.errors",
    "examples": "data.examples check_cell=validation.checks:check_cell",
    "files": "base.files",
    "homogenization": (
        "models.tree.linear models.tree.sensitivities online.homogenization validation.elastic"
    ),
    "importing": "data.importing",
    "kernels.descent": "training.paper.descent",
    "kernels.laminate": "models.tree.kernels.laminate",
    "kernels.linear": "models.tree.kernels.linear kernels.packs",
    "known_error": "validation.checks validation.identity",
    "load": "data.load",
    "network": "models.tree.network",
    "network_file": (
        "models.files models.tree.file read_network=models.loading:load_network "
        "write_network=models.tree.file:write_tree"
    ),
    "notation": "base.notation",
    "prediction": "online.prediction",
    "probes": "data.probes",
    "schema": "base.schema",
    "scope": "models.provenance models.validity.api",
    "summary": "validation.summary cli.descriptions",
    "table": "base.table",
    "training.api": "training.growing.api",
    "training.draft": "training.fitting.draft",
    "training.tree": "training.fitting.draft",
}

# The names in __init__.pyi load on first use, so that `--help` does not wait for numba.
__getattr__, __dir__, __all__ = namespace(__name__, __file__, _MOVED)
