"""Tells the user how far to trust a finished run's numbers, and what to change."""

from femaxwell.checks.energy import energy_biases
from femaxwell.checks.evidence import Evidence
from femaxwell.checks.probes import on_probes
from femaxwell.checks.settling import Settling, on_time_averages
from femaxwell.checks.spectra import on_spectra


def advise(run: Evidence, settling: Settling) -> list[str]:
    biases = energy_biases(run)
    return [
        *(bias.warning for bias in biases if bias.warning),
        *on_time_averages(run, settling),
        *on_probes(run, biases),
        *on_spectra(run),
    ]
