"""The choice of a trainer and its settings, as commands and study files give it."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dmn.base.console import Progress, no_progress
from dmn.base.errors import InputError
from dmn.base.schema import Count, Record
from dmn.data.samples.dataset import Dataset
from dmn.models.tree.network import Network
from dmn.training.growing.api import MAX_LEAVES, train
from dmn.training.paper.sgd import MAX_DEPTH, train_sgd

_SETTINGS = {"grow": {"leaves", "restarts"}, "sgd": {"depth", "epochs", "restarts"}}


class Recipe(Record):
    """A setting left at None takes the trainer's default."""

    method: Literal["grow", "sgd"] = "grow"
    leaves: Annotated[Count, Field(le=MAX_LEAVES)] | None = None
    depth: Annotated[Count, Field(le=MAX_DEPTH)] | None = None
    epochs: Annotated[int, Field(ge=0, strict=True)] | None = None
    restarts: Count | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for method, names in _SETTINGS.items():
            for name in sorted(names - _SETTINGS[self.method]):
                if getattr(self, name) is not None:
                    raise InputError(f"'{name}' is a setting of method {method}, not {self.method}")
        return self

    def train(
        self,
        data: Dataset,
        validation: Dataset | None,
        seed: int,
        output: Path,
        progress: Progress = no_progress,
    ) -> Network:
        """Train, and save to `output`. Until then, SGD keeps a checkpoint beside it."""
        settings = self.model_dump(include=_SETTINGS[self.method], exclude_none=True)
        settings |= {"seed": seed, "validation": validation, "progress": progress}
        checkpoint = Path(f"{output}.checkpoint")
        if self.method == "grow":
            network = train(data, **settings)
        else:
            network = train_sgd(data, checkpoint=checkpoint, **settings)
        network.save(output)
        checkpoint.unlink(missing_ok=True)
        return network
