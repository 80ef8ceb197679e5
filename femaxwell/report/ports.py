"""Ports, far fields and totals, for the console and for the report of ``femaxwell spectrum``."""

import numpy as np

from femaxwell.case.units import Units
from femaxwell.runtime.scales import quantity
from femaxwell.runtime.wording import listed, percent
from femaxwell.storage.saved_spectra import Port, SpectrumSummary, port_noise_name, scattering_names


def describe_totals(
    summary: SpectrumSummary, units: Units, band: np.ndarray
) -> list[tuple[str, str]]:
    edges = " to ".join(units.show(f, "frequency") for f in (band.min(), band.max()))
    rows = []
    for name, total in summary.totals.items():
        text = quantity(total.value, units.label(summary.monitors[name].quantity), total.error)
        is_known = name not in summary.not_converged
        rows.append((f"{name}, in all", f"{text if is_known else 'not converged'}, from {edges}"))
    if outside := summary.outside_the_band:
        black, mode = (
            percent(share) if share < 0.99 else "nearly all"
            for share in (outside.black_body, outside.one_mode)
        )
        text = f"{black} of a black body's power at {outside.temperature:g} K"
        rows.append(("outside that band", f"{text}, and {mode} of one mode's"))
    return rows


def describe_ports(summary: SpectrumSummary, units: Units) -> list[tuple[str, str]]:
    rows = [
        (f"port {number}, {name}", _describe_port(summary, name, port, units))
        for number, (name, port) in enumerate(summary.ports.items(), 1)
    ]
    if summary.scattering:
        bad = [
            name for name in scattering_names(len(summary.ports)) if name in summary.not_converged
        ]
        text = f"computed to ±{np.max(summary.scattering.stderr):.1g}"
        rows.append(("S-parameters", f"{listed(bad, 4)} not converged" if bad else text))
    return rows


def _describe_port(summary: SpectrumSummary, name: str, port: Port, units: Units) -> str:
    cutoffs = [
        mode.kind + f" above {units.show(mode.cutoff, 'frequency', 4)}" * bool(mode.cutoff)
        for mode in port.modes
    ]
    if any(port.polarisation):
        cutoffs[0] += f" with E along ({', '.join(f'{x:.2g}' for x in port.polarisation)})"
    text = ", ".join(cutoffs)
    if port_noise_name(name) in summary.not_converged:
        return f"{text}; its noise has not converged"
    if above := [row for row, value in enumerate(port.temperature) if value]:
        ends = dict.fromkeys(pick(above, key=port.temperature.__getitem__) for pick in (min, max))
        values = (quantity(port.temperature[n], "", port.temperature_stderr[n]) for n in ends)
        span = " to ".join(values)
        text += f"; its noise is {span} K" if units.name else f"; its noise is kT = {span}"
    return text
