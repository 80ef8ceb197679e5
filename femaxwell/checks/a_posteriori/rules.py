"""Judges a finished run: how far to trust its numbers, and what to change."""

from femaxwell.checks.a_posteriori.energy import energy_biases
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_posteriori.probes import on_probes
from femaxwell.checks.a_posteriori.settling import Settling, on_time_averages
from femaxwell.checks.a_posteriori.spectra import on_spectra
from femaxwell.runtime.diagnostics import Diagnostic


def after_run(run: Evidence, settling: Settling) -> list[Diagnostic]:
    biases = energy_biases(run)
    return [
        *(bias.diagnostic for bias in biases if bias.diagnostic),
        *on_time_averages(run, settling),
        *on_probes(run, biases),
        *on_spectra(run),
    ]
