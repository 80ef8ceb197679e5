"""The ``femaxwell`` command. Heavy modules load inside each command, so that --help is quick."""

import logging
import os
import sys
from enum import StrEnum
from functools import partial
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from femaxwell.runtime.errors import CaseError, RunError
from femaxwell.runtime.version import __version__
from femaxwell.runtime.wording import on_the_command_line

if TYPE_CHECKING:
    from femaxwell.case import Case
    from femaxwell.runtime.parallel import Comm

# The status that Typer gives for a KeyboardInterrupt.
INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="The case file, in TOML.")]
Output = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="DIR", help="Where to write; in results/ by default."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in time.step=0.01."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a result that is in DIR.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print only warnings and errors.")]


class Kind(StrEnum):
    TIME = "time"
    SPACE = "space"
    WEAK = "weak"
    MEASURE = "measure"
    MIXING = "mixing"
    REGULARITY = "regularity"
    STRUCTURE = "structure"


class Refinement(StrEnum):
    TIME = "time"
    SPACE = "space"


def _print_version(asked: bool) -> None:
    if asked:
        if _rank() == 0:
            print(f"femaxwell {__version__}")
        raise typer.Exit


@app.callback()
def _femaxwell(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Solve the damped stochastic Maxwell equations, alone or under mpirun."""


@app.command()
def run(
    case_file: CaseFile,
    output: Output = None,
    settings: Settings = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the run in DIR.")] = False,
    overwrite: Overwrite = False,
    verify: Annotated[
        bool,
        typer.Option(
            "--verify",
            help="Also measure the errors of the step and the mesh. With --resume, add them to a "
            "finished run.",
        ),
    ] = False,
    quiet: Quiet = False,
) -> None:
    """Run a case, into results/NAME."""
    comm, case = _start(case_file, settings)
    from femaxwell.analyses.job import Job
    from femaxwell.analyses.run import runner
    from femaxwell.analyses.verify.runner import run_and_verify
    from femaxwell.report.pages import write_page
    from femaxwell.report.run_console import RunConsole
    from femaxwell.stepping.problem import set_up

    folder = output or Path("results", case_file.stem)
    with RunConsole(comm, quiet) as console:
        with Job(comm, "run", folder, write_page, overwrite, resume) as job:
            analysis = run_and_verify if verify else runner.run
            result = analysis(case, job, partial(set_up, comm=comm), console)
        console.finished(result, folder)


@app.command()
def spectrum(
    case_file: CaseFile,
    output: Output = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    verify: Annotated[
        bool, typer.Option(help="Measure the mesh's error, and add it to the stated errors.")
    ] = True,
    accuracy: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="Refine the mesh until the stated errors are within this share, as in 0.01.",
        ),
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Compute the spectra of probes and monitors, without sampling, into results/NAME-spectrum."""
    comm, case = _start(case_file, settings)
    from femaxwell.analyses.job import Job
    from femaxwell.analyses.spectrum import runner
    from femaxwell.report.pages import write_page
    from femaxwell.report.spectrum_console import SpectrumConsole
    from femaxwell.stepping.problem import set_up

    folder = output or Path("results", f"{case_file.stem}-spectrum")
    console = SpectrumConsole(comm, quiet)
    with Job(comm, "spectrum", folder, write_page, overwrite) as job:
        result = runner.spectrum(case, job, partial(set_up, comm=comm), console, verify, accuracy)
    console.finished(result, folder)


@app.command()
def check(case_file: CaseFile, settings: Settings = None) -> None:
    """Validate a case and its mesh, and say what a run would take."""
    comm, case = _start(case_file, settings)
    from femaxwell.case.model import is_for_spectrum_alone

    if is_for_spectrum_alone(case):
        return _check_for_spectrum(comm, case)
    from femaxwell.analyses.verify.reruns import plan
    from femaxwell.checks.a_priori.rules import check_before_sampling
    from femaxwell.equation.integrators import usual_solves
    from femaxwell.report.run_console import RunConsole
    from femaxwell.stepping.problem import set_up

    problem, console = set_up(case, comm), RunConsole(comm)
    if case.solver.petsc:
        problem.build_solver(usual_solves(case.time)[0])
    console.note(check_before_sampling(problem))
    console.checked(problem, "".join(plan(problem).forecast(problem, problem.free_memory)))
    return None


def _check_for_spectrum(comm: "Comm", case: "Case") -> None:
    from femaxwell.analyses.spectrum.diagnostics import check_before_solving, refuse
    from femaxwell.analyses.spectrum.steps import stationary
    from femaxwell.report.spectrum_console import SpectrumConsole
    from femaxwell.stepping.problem import set_up

    refuse(case, verify=True, accuracy=None)
    problem, console = set_up(stationary(case), comm, is_sampled=False), SpectrumConsole(comm)
    console.note(check_before_solving(problem, is_measured=False))
    console.checked(problem)


@app.command()
def study(
    kind: Annotated[Kind, typer.Argument(metavar="KIND", help=f"One of {', '.join(Kind)}.")],
    case_file: CaseFile,
    output: Output = None,
    settings: Settings = None,
    levels: Annotated[
        str | None,
        typer.Option(
            metavar="N|F,F,F",
            help="For time, space, weak, measure and regularity: how many levels, or how many "
            "times finer than the case each is, as in 1,2,4,16. The last is the reference, if "
            "the study needs one.",
        ),
    ] = None,
    refine: Annotated[
        Refinement | None,
        typer.Option(help="For measure: what the levels refine; time by default."),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the study in DIR.")] = False,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Measure convergence, mixing, regularity or structure on a case, into results/NAME-KIND."""
    comm, case = _start(case_file, settings)
    from femaxwell.analyses.studies.study import StudyRequest
    from femaxwell.api.studies import run_study
    from femaxwell.case.model import overridden
    from femaxwell.report.study_console import StudyConsole

    request = StudyRequest(case, comm, levels, refine, overridden(case))
    console = StudyConsole(comm, quiet)
    folder = output or Path("results", f"{case_file.stem}-{kind}")
    console.finished(*run_study(kind, request, folder, overwrite, resume, console), folder)


@app.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]")] = Path("case.toml"),
    dimension: Annotated[int, typer.Option(min=1, max=3, help="Of the case's mesh.")] = 3,
) -> None:
    """Write a commented example case that runs as it is."""
    if _rank() > 0:
        return
    example = (resources.files("femaxwell.case") / f"example-{dimension}d.toml").read_text("utf-8")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as written:
            written.write(example.replace("case.toml", file.name))
    except OSError as error:
        raise CaseError(f"cannot write {file} ({error.strerror}); choose another name") from None
    print(f"Wrote {file}. Run it with: femaxwell run {file}")


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Build report.html again from the files of a run, a spectrum or a study."""
    if _rank() > 0:
        return
    from femaxwell.report.pages import write_page
    from femaxwell.storage.folder import Folder

    write_page(Folder(folder))
    print(f"Wrote {Folder(folder).report}")


@app.command()
def materials() -> None:
    """List the built-in materials, with their ranges and sources."""
    if _rank() > 0:
        return
    from femaxwell.materials.builtin import listing

    print(listing())


def _start(case_file: Path, settings: list[str] | None) -> tuple["Comm", "Case"]:
    """Start MPI, and read the case on one rank for all."""
    from femaxwell.runtime.dependencies import require_fenicsx

    require_fenicsx()
    from mpi4py import MPI

    from femaxwell.case import Case
    from femaxwell.case.reading import parse_setting
    from femaxwell.runtime import parallel

    comm = MPI.COMM_WORLD
    parallel.prepare(comm)
    overrides = dict(map(parse_setting, settings or ()))
    return comm, parallel.on_root(comm, lambda: Case.from_file(case_file, overrides))


def _rank() -> int:
    """This process's rank, also where MPI has not been or cannot be started."""
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"].COMM_WORLD.rank
    names = ("PMIX_RANK", "PMI_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID")
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), 0)


def _end_all_ranks(reason: str, status: int) -> NoReturn:
    """Abort the job, after a fault that may have struck only some ranks."""
    print(f"error: {reason}", file=sys.stderr)
    if "mpi4py.MPI" in sys.modules and sys.modules["mpi4py.MPI"].COMM_WORLD.size > 1:
        from femaxwell.runtime.parallel import abort

        abort(status)
    sys.exit(status)


def main() -> None:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace", line_buffering=True)
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    logging.getLogger("femaxwell").addHandler(handler)
    if _rank() > 0 and {"-h", "--help"} & set(sys.argv):
        return
    # Outside standalone mode Typer's own complaints reach us, and one rank can print them.
    try:
        with on_the_command_line():
            status = app(prog_name="femaxwell", standalone_mode=False)
    except (CaseError, RunError) as error:
        if _rank() == 0:
            print(f"error: {error}", file=sys.stderr)
        status = 2 if isinstance(error, CaseError) else 1
    except MemoryError:
        _end_all_ranks("ran out of memory; use a coarser mesh, fewer samples or more memory", 1)
    except Exception as error:
        if not hasattr(error, "show"):
            raise
        if _rank() == 0:
            error.show()
        status = 2
    if status == INTERRUPTED:
        _end_all_ranks("stopped by Ctrl-C", status)
    if "mpi4py.MPI" not in sys.modules and _rank() > 0:
        # A launcher that saw this rank fail might end the first before it has said why.
        status = 0
    sys.exit(status or 0)
