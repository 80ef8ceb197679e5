"""Text files that include others."""

from pathlib import Path

from femaxwell.errors import CaseError


def included(path: Path, name: str, parents: tuple[Path, ...]) -> Path:
    """The file that ``path`` includes by this name, itself being included by ``parents``."""
    found = path.parent / name.replace("\\", "/")
    if not found.is_file():
        raise CaseError(f"includes {name}, which is missing; put it beside {path.name}")
    if any(found.samefile(other) for other in (path, *parents)):
        raise CaseError(f"includes {name} within itself; remove that line")
    return found
