"""The error budget: a network against its DNS, and that against the material."""

from typing import NamedTuple

from dmn.base.console import percent
from dmn.models.provenance import DnsErrors, PathCheck, Provenance

USUAL_TARGET = 0.02
"""For the worst error of a network against its DNS."""
_PARTS = {"network": "the network's", "mesh": "the mesh's", "sample": "the sample's"}


class Budget(NamedTuple):
    """Typical errors with one set of laws; None for one that is not known."""

    network: float | None
    mesh: float | None
    sample: float | None

    @classmethod
    def of(cls, dns: DnsErrors, checks: list[PathCheck]) -> "Budget":
        """The network's is its median on held-out paths: random walks, if it has met any."""
        held_out = [own for own in checks if own.held_out and own.materials == dns.materials]
        if not held_out:
            return cls(None, dns.mesh, dns.sample)
        check = max(held_out, key=lambda own: (own.random, len(own.paths)))
        # A family is measured against single cells, whose own error is then part of the figure.
        sample = (dns.sample or 0) * bool(check.scatter)
        return cls(max(check.median_error**2 - sample**2, 0) ** 0.5, dns.mesh, dns.sample)

    @property
    def largest(self) -> str | None:
        known = {name: own for name, own in self._asdict().items() if own is not None}
        return max(known, key=known.__getitem__) if len(known) > 1 else None

    def __str__(self) -> str:
        parts = (f"{name} {described(own)}" for name, own in self._asdict().items())
        return ", ".join(parts) + (
            f"; {_PARTS[self.largest]} is the largest" if self.largest else ""
        )


def described(error: float | None) -> str:
    return "unknown" if error is None else percent(float(f"{error:.2g}"))


def coarse_mesh(errors: list[DnsErrors], target: float) -> str | None:
    """A warning, if a mesh error is larger than the network's target."""
    worst = max((own.mesh or 0 for own in errors), default=0)
    if worst <= target:
        return None
    return (
        f"the mesh error, about {described(worst)}, is larger than the target of {percent(target)}"
        ", so the network follows a DNS that is further from the material than that; refine the "
        "cell, by as much as `rve converge` says"
    )


def coarse_family_mesh(family: Provenance) -> str | None:
    """A family has no target, so the usual one serves, or its median error if that is larger."""
    target = max([USUAL_TARGET, *(own.median_error for own in family.checks)])
    worst = [
        own.model_copy(update={"mesh": max(own.mesh or 0, own.largest_mesh or 0)})
        for own in family.dns_errors.values()
    ]
    return coarse_mesh(worst, float(f"{target:.2g}"))
