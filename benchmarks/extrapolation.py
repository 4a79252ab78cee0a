"""The spinodal networks of `make paper` at high contrast: inside and beyond the training range."""

from common import ROOT, dataset

import dmn
from dmn.base.console import percent

data = dataset("spinodal", "contrast")
inside = data.contrasts() <= 100
for name in ("depth-5", "depth-7", "grown"):
    errors = dmn.evaluate(
        dmn.Network.load(ROOT / f"results/paper/spinodal/{name}.json"), data
    ).errors
    near, far = (percent(errors[chosen].mean()) for chosen in (inside, ~inside))
    print(f"{name}: {near} up to a contrast of 100, {far} beyond")
