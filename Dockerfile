# femaxwell on Debian 13's FEniCSx. docs/how-to/install.md shows how to run it.

FROM debian:trixie-slim

# The compiler and Python's headers stay: kernels and forms are compiled at run time.
# Debian's VTK needs a virtual screen for the report's pictures.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        gcc libc6-dev openmpi-bin python3-dev python3-dolfinx python3-gmsh \
        python3-cffi python3-jinja2 python3-matplotlib python3-psutil python3-pydantic \
        python3-pyvista python3-rich python3-scipy python3-threadpoolctl python3-tomli-w \
        python3-typer python3-yaml python3-h5py python3-pip python3-setuptools \
        libgl1-mesa-dri xauth xvfb \
        python3-hypothesis python3-meshio python3-pytest python3-pytest-xdist \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 femaxwell \
    && install --directory --mode 1777 /results \
    && chmod 1777 /home/femaxwell

COPY . /opt/femaxwell
# Debian has supplied the dependencies, some under names that pip does not know.
RUN pip install --no-cache-dir --no-deps --no-build-isolation --break-system-packages \
        --root-user-action ignore /opt/femaxwell \
    && rm -rf /opt/femaxwell/build /opt/femaxwell/*.egg-info

# HOME is set so that caches also work for `--user`, whose id the image does not know.
ENV HOME=/home/femaxwell OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# The ranks of one container talk through shared memory; TCP would only print warnings.
ENV OMPI_MCA_btl=^tcp
USER femaxwell
WORKDIR /results
CMD ["femaxwell", "--help"]
