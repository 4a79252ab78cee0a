"""One run at a time in a folder, also across the machines of a network file system.

The system's lock refuses a second run at once, and ends with its process. Some file systems lock
for one machine only, or not at all, so a run also renews a lease. A lease that is not renewed, or
whose process on this machine is dead, is taken over.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from dmn.base.console import note
from dmn.base.disk.files import check_output
from dmn.base.errors import InputError

LOCK = ".lock"
LEASE = ".lease"
LEASE_SECONDS = 30.0


@contextmanager
def only_run_in(folder: Path) -> Iterator[None]:
    """Lock the folder. Folders that are created for this are removed again if they stay empty."""
    from filelock import SoftFileLease, Timeout

    check_output(folder / LOCK)
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    lease = SoftFileLease(folder / LEASE, lease_duration=LEASE_SECONDS)
    busy = InputError(
        f"{folder}: another run is at work there; wait for it, or choose another output"
    )
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not _system_lock(stack.enter_context((folder / LOCK).open("ab")).fileno()):
                raise busy
            try:
                lease.acquire(timeout=LEASE_SECONDS / 30)
            except Timeout:
                note(f"{folder}: waiting to see whether another machine's run is still at work")
                lease.acquire(timeout=1.2 * LEASE_SECONDS)
        except Timeout:
            raise busy from None
        except OSError as error:
            raise InputError(f"{folder}: cannot be written ({error.strerror or error})") from None
        try:
            yield
        finally:
            stack.close()
            with suppress(OSError):
                (folder / LOCK).unlink()
            lease.release()
            with suppress(OSError):
                for path in created:
                    path.rmdir()
    if lease.compromise:
        raise InputError(
            f"{folder}: this run lost its lock, so another may have changed the results there; "
            "run it again, alone"
        )


def _system_lock(descriptor: int) -> bool:
    """Take the operating system's lock. Return False if another process holds it."""
    from filelock import lock_descriptor

    try:
        return lock_descriptor(descriptor, blocking=False)
    except OSError:
        # This file system has no locks, so the lease decides.
        return True
