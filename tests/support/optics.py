"""Tables of n and k that tests write, and what a film of a material emits."""

import numpy as np

from femaxwell.materials.loading import load

C = 299_792_458e6


def band(shortest, longest):
    return C / longest, C / shortest


def write_table(path, wavelengths, index):
    rows = np.column_stack([wavelengths, index.real, index.imag])
    np.savetxt(path, rows, fmt="%.12g", delimiter=",", header="wl,n,k", comments="")
    return path


def loaded(material):
    """Whatever its range is."""
    return load(material, (1e-3, 1e30), clip=True)


def index_at(constants, wavelengths, **options):
    return np.sqrt(constants.permittivity(C / np.asarray(wavelengths), **options))


def emissivity(permittivity, wavelengths, thickness, on_mirror):
    """Along the normal, from the film's transfer matrix. Lengths are in µm."""
    index = np.sqrt(permittivity)
    phase = 2 * np.pi * index * thickness / wavelengths
    # Thicker films are as opaque, and would overflow.
    phase = phase.real + 1j * np.minimum(phase.imag, 30)
    back_e, back_h = (0, 1) if on_mirror else (1, 1)
    e = np.cos(phase) * back_e - 1j * np.sin(phase) / index * back_h
    h = np.cos(phase) * back_h - 1j * np.sin(phase) * index * back_e
    return 4 * ((e * h.conj()).real - back_e * back_h) / np.abs(e + h) ** 2
