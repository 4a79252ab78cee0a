"""How a Newton solve ended, in a network or in the DNS."""

from enum import IntEnum


class Status(IntEnum):
    CONVERGED = 0
    STALLED = 1
    RUNAWAY = 2
    INADMISSIBLE = 3
    SINGULAR = 4
    STRAYED = 5
    """The solve converged, but so far from its guess that this may be another equilibrium."""

    def explain(self, stressed: bool) -> str:
        """The cause of a failure. `stressed` says whether the load prescribes a stress."""
        if stressed:
            return f"{_CAUSES[self]}; the prescribed stress may be beyond the limit load"
        if self == Status.INADMISSIBLE:
            return _CAUSES[self]
        return f"{_CAUSES[self]}; the material may buckle or be unstable here"


_CAUSES = {
    Status.STALLED: "Newton's method did not converge",
    Status.RUNAWAY: "the strain grew without bound",
    Status.INADMISSIBLE: "the material is turned inside out at a point, or a law gives NaN",
    Status.SINGULAR: "the tangent is singular, or its linear solve failed",
    Status.STRAYED: "the solution jumped to another equilibrium",
}
