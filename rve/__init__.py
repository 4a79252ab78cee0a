"""Periodic microstructures and their direct numerical simulation (DNS)."""

from dmn.base.forwarding import namespace

_MOVED = {
    "campaign": "campaigns.ranks",
    "cell": "cells.cell",
    "cell_plot": "cells.plot",
    "commands.": "cli.commands.",
    "designs": "campaigns.designs",
    "dns.cholesky": "dns.fem.cholesky",
    "dns.multigrid": "dns.fem.multigrid",
    "elements": "cells.elements",
    "launch": "cli.launch",
    "morphologies.": "cells.morphologies.",
    "options": "cli.options",
    "path_design": "campaigns.path_design",
    "paths": "campaigns.paths",
    "periodicity": "cells.periodicity",
    "readers.": "cells.readers.",
    "sampling": "campaigns.sampling",
    "topology": "cells.topology",
    "voxels": "cells.voxels",
}

# The names in __init__.pyi load on first use, so that `--help` does not wait for dolfinx.
__getattr__, __dir__, __all__ = namespace(__name__, __file__, _MOVED)
