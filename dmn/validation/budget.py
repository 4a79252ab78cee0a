"""The error budget: a network's error against its DNS, and the DNS's against the material."""

from typing import NamedTuple

from dmn.base.console import percent
from dmn.models.provenance import DnsErrors, PathCheck, Provenance

USUAL_TARGET = 0.02
"""The default target for the worst error of a network against its DNS."""


class Budget(NamedTuple):
    """Typical errors with one set of laws; None for one that is not known."""

    network: float | None
    mesh: float | None
    sample: float | None

    @classmethod
    def of(cls, dns: DnsErrors, checks: list[PathCheck]) -> "Budget":
        """The network's error is its median on held-out paths, on random ones if there are any."""
        held_out = [c for c in checks if c.held_out and c.materials == dns.materials]
        if not held_out:
            return cls(None, dns.mesh, dns.sample)
        check = max(held_out, key=lambda entry: (entry.random, len(entry.paths)))
        # A family is measured against single cells, whose own error is then part of the figure.
        sample = (dns.sample or 0) * bool(check.scatter)
        return cls(max(check.median_error**2 - sample**2, 0) ** 0.5, dns.mesh, dns.sample)

    @property
    def largest(self) -> str | None:
        known = {name: error for name, error in self._asdict().items() if error is not None}
        return max(known, key=known.__getitem__) if len(known) > 1 else None

    def __str__(self) -> str:
        parts = (f"{name} {error_text(error)}" for name, error in self._asdict().items())
        verdict = f"; the {self.largest}'s is the largest" if self.largest else ""
        return ", ".join(parts) + verdict


def error_text(error: float | None) -> str:
    return "unknown" if error is None else percent(float(f"{error:.2g}"))


def coarse_mesh(errors: list[DnsErrors], target: float) -> str | None:
    """A warning, if a mesh error is larger than the network's target."""
    worst = max((dns.mesh or 0 for dns in errors), default=0)
    if worst <= target:
        return None
    return (
        f"the mesh error, about {error_text(worst)}, is larger than the target of {percent(target)}"
        ", so the network follows a DNS that is further from the material than that; refine the "
        "cell, by as much as `rve converge` says"
    )


def coarse_family_mesh(family: Provenance) -> str | None:
    """As `coarse_mesh`, with the usual target or the family's median error, whichever is larger."""
    target = max([USUAL_TARGET, *(check.median_error for check in family.checks)])
    worst = [
        dns.model_copy(update={"mesh": max(dns.mesh or 0, dns.largest_mesh or 0)})
        for dns in family.dns_errors.values()
    ]
    return coarse_mesh(worst, float(f"{target:.2g}"))
