"""What a user keeps from a simulation must not abort MPI."""

from support import SUPPORT, python


def test_kept_fields_stay_valid_and_too_many_kept_meshes_earn_advice():
    python(SUPPORT / "communicators.py", ranks=2)
