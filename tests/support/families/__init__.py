"""Seeded random cases whose true spectra are known in closed form, from well to badly resolved.

A family takes a NumPy generator and a folder for its scripts, and returns a ``Known``.
"""

from support.families import boxes, layered, rounds
from support.families.drawing import Known

__all__ = ["FAMILIES", "Known"]

FAMILIES = {
    "near_field": layered.near_field,
    "gap": layered.gap,
    "multilayer": layered.multilayer,
    "lossy_box": boxes.lossy_box,
    "resistive_box": boxes.resistive_box,
    "round_body": rounds.round_body,
    "round_cavity": rounds.round_cavity,
}
