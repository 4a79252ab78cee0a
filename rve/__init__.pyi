from .cell import Cell as Cell
from .dns.linear import homogenize as homogenize
from .dns.nonlinear import simulate as simulate
from .morphologies import generate as generate
from .paths import run_paths as run_paths
from .readers import load_cell as load_cell
from .sampling import sample as sample
from .study.runner import run_study as run_study
