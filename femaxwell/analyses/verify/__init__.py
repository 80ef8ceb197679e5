"""``--verify``: the errors of the step and the mesh, from reruns on the same paths."""
