# conda-forge's DOLFINx, and all else that femaxwell needs. docs/how-to/install.md shows how to use it.
name: femaxwell
channels:
  - conda-forge
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - mpich
  # Else conda may take BLIS, which is ten times slower on a processor that it does not know.
  - libblas=*=*openblas
  - python-gmsh
  - pip
  - cffi
  - h5py
  - jinja2
  - matplotlib-base
  - numpy
  - psutil
  - pydantic
  - pyvista
  - pyyaml
  - rich
  - scipy
  - threadpoolctl
  - tomli-w
  - typer
