"""The parts of an Abaqus file, and the instances that place them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from femaxwell.mesh.formats.abaqus_blocks import KeywordBlock, key, spelling
from femaxwell.mesh.formats.deck import LIST_ALL
from femaxwell.mesh.formats.numerals import real
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import listed


class Scope(NamedTuple):
    """A namespace of labels and names: an instance's blocks, or a run of blocks outside any."""

    blocks: list[KeywordBlock]
    instance: KeywordBlock | None = None

    @property
    def name(self) -> str:
        return spelling(self.instance.options["NAME"]) if self.instance else ""

    @property
    def part(self) -> str:
        return key(spelling(self.instance.options["PART"])) if self.instance else ""

    @property
    def prefix(self) -> str:
        """Labels and names are known as INSTANCE.NAME, as the assembly refers to them."""
        return f"{key(self.instance.options['NAME'])}." if self.instance else ""


def scopes_of(blocks: list[KeywordBlock], warnings: list[str]) -> list[Scope]:
    """The model in the file's order, with a part's blocks in each of its instances."""
    parts: dict[str, list[KeywordBlock]] = {}
    scopes = [Scope([])]
    rest = iter(blocks)
    for block in rest:
        if block.keyword == "PART":
            if (name := key(spelling(block.required("NAME")))) in parts:
                raise block.start.fault(f"has two parts named {name}", "rename one")
            parts[name] = _contents(block, rest)
        elif block.keyword == "INSTANCE":
            if block.options.keys() & {"INSTANCE", "LIBRARY"}:
                raise block.start.fault("takes an *INSTANCE from another analysis", LIST_ALL)
            block.required("NAME")
            block.required("PART")
            scopes += [Scope(_contents(block, rest), block), Scope([])]
        else:
            scopes[-1].blocks.append(block)
    keywords = {block.keyword for block in blocks}
    if "ASSEMBLY" in keywords and "ENDASSEMBLY" not in keywords:
        warnings.append("The file has no *END ASSEMBLY, so it may be truncated. If not, add that.")

    prefixes = set()
    for scope in scopes:
        if scope.instance:
            if scope.part not in parts:
                raise scope.instance.start.fault(f"lacks the part {scope.part} of an instance")
            if scope.prefix in prefixes:
                problem = f"has two instances named {scope.name}"
                raise scope.instance.start.fault(problem, "rename one")
            prefixes.add(scope.prefix)
            scope.blocks[:0] = parts[scope.part]
    placed = {scope.part for scope in scopes}
    unplaced = [name for name in parts if name not in placed and _has_elements(parts[name])]
    if unplaced and not any(_has_elements(scope.blocks) for scope in scopes):
        if len(unplaced) > 1:
            raise CaseError(f"has no *INSTANCE of its parts {listed(unplaced)}; add an assembly")
        # Some meshers write one part and no assembly.
        scopes.append(Scope(parts[unplaced[0]]))
    elif unplaced:
        warnings.append(f"Parts with no *INSTANCE are left out of the mesh: {listed(unplaced)}.")
    return scopes


def _has_elements(blocks: list[KeywordBlock]) -> bool:
    return any(block.keyword == "ELEMENT" and block.lines for block in blocks)


def _contents(opening: KeywordBlock, rest: Iterator[KeywordBlock]) -> list[KeywordBlock]:
    taken: list[KeywordBlock] = []
    for block in rest:
        if block.keyword == f"END{opening.keyword}":
            return taken
        if block.keyword in ("PART", "INSTANCE"):
            break
        taken.append(block)
    problem = f"is truncated or lacks the *END {opening.keyword} of a *{opening.keyword}"
    raise opening.start.fault(problem, "copy or export it again")


def placed(points: np.ndarray, instance: KeywordBlock) -> np.ndarray:
    """Apply an instance's translation, then its rotation in degrees about a two-point axis."""
    for words, line in instance.rows():
        numbers = np.array([real(word, line) for word in words])
        if len(numbers) <= 3:
            points = points + np.pad(numbers, (0, 3 - len(numbers)))
        elif len(numbers) == 7 and (length := np.linalg.norm(numbers[3:6] - numbers[:3])):
            start, axis = numbers[:3], numbers[3:6] - numbers[:3]
            from scipy.spatial.transform import Rotation

            turn = Rotation.from_rotvec(numbers[6] * axis / length, degrees=True)
            points = start + turn.apply(points - start)
        elif len(numbers) != 7 or numbers[6]:
            raise line.fault(
                "places an *INSTANCE by neither a shift nor a turn",
                "give three numbers, or two different points and an angle",
            )
    return points
