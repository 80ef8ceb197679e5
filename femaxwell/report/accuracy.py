"""The three errors of a verified run, as the console and the report word them."""

from dataclasses import dataclass

from femaxwell.case.units import Units
from femaxwell.runtime.diagnostics import setting
from femaxwell.runtime.scales import duration, quantity
from femaxwell.storage.saved_run import Errors, Leading, RunSummary

KINDS = ("sampling", "step", "mesh")
# Said of what holds all the frequencies of a white noise.
ON_MESH = "depends on the mesh"
WITHOUT_SAMPLING = (
    "`femaxwell spectrum` gives this case's spectra at statistics.frequencies without sampling."
)
NOT_MEASURED = (
    "The errors of the step and the mesh were not measured. To add them, run the same command "
    "with --resume --verify, or in Python with resume=True and verify=True."
)


@dataclass(frozen=True)
class Row:
    path: str
    value: str
    # In the order of KINDS.
    errors: list[str]
    largest: str
    is_converged: bool


def leading_rows(summary: RunSummary) -> list[Row]:
    assert summary.verification is not None
    return [_row(summary, *item) for item in summary.verification.leading.items()]


def other_rows(summary: RunSummary) -> list[Row]:
    assert summary.verification is not None
    leading = summary.verification.leading
    return [_row(summary, *item) for item in summary.errors.items() if item[0] not in leading]


def _row(summary: RunSummary, path: str, errors: Errors) -> Row:
    assert summary.verification is not None
    sizes = [getattr(errors, kind) for kind in KINDS]
    value = quantity(errors.value, "")
    if isinstance(errors, Leading) and (
        unit := Units.of(summary.unit, summary.dimension).label(errors.quantity)
    ):
        value = quantity(errors.value, unit) if errors.power == 1 else f"{value} ({unit})²"
    if path.startswith(("series.", "spectrum.")):
        value = f"up to {value}"
    # A share of a number that is lost in its errors would say nothing.
    as_shares = 10 * abs(errors.value) > max(sizes) and abs(errors.value) > 2 * errors.sampling
    shown = [_share(size / abs(errors.value)) if as_shares else f"{size:.2g}" for size in sizes]
    largest = KINDS[sizes.index(max(sizes))] if max(sizes) else ""
    return Row(path, value, shown, largest, path not in summary.verification.not_converged)


def _share(share: float) -> str:
    if share < 1e-5:
        return "<0.001%" if share else "0"
    return f"{100 * share:.2g}%" if share < 0.99 else f"{share:.0%}"


def advice(summary: RunSummary) -> str:
    assert summary.verification is not None
    verification, found = summary.verification, summary.verification.advice
    if not verification.leading:
        return (
            "Under thermal noise only spectra converge as the mesh is refined. For their errors, "
            "set statistics.frequencies, and a probe or a monitor."
        )
    changes = [setting(*item) for item in found.settings.items()]
    if found.smaller_cells:
        changes.append(f"a mesh with cells {found.smaller_cells:g} times smaller")
    is_converged = not verification.leading.keys() & verification.not_converged.keys()
    if not changes:
        if is_converged:
            return "These settings reach 1% already."
        return "The reruns agree to 1%, but the run has not converged. Heed its warnings."
    kept = [setting(*item) for item in found.kept.items()]
    use = (
        f"use {', '.join(changes)}"
        + (f", and keep {' and '.join(kept)}" if kept else "")
        + f". That costs about {float(f'{found.cost:.2g}'):,g} times as much as this run, or "
        + f"{duration(found.cost * summary.seconds.stepping)} on as many ranks."
    )
    if found.outlook == "out_of_reach":
        return (
            "At the rate that the reruns show, 1% is out of reach: the mesh's error falls too "
            f"slowly. To come closer, {use} Verify that run too. If the rate stays low, look for "
            "data that jump, vary within a cell, or break a wall's condition."
        )
    doubt = " This is only an estimate, which the reruns do not confirm, so verify that run too."
    return f"To reach 1%, {use}" + doubt * (found.outlook == "estimate")
