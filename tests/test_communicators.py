"""What a user keeps from a simulation must not abort MPI."""

from pathlib import Path

from support import python


def test_kept_fields_stay_valid_and_too_many_kept_meshes_earn_advice():
    python(Path(__file__).with_name("communicators.py"), ranks=2)
