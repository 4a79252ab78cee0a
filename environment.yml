# conda env create -f environment.yml, at the top of the checkout
name: deep-material-network
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - fenics-dolfinx
  - petsc4py
  - mpich
  - python-gmsh
  - c-compiler
  - numba
  - scipy
  - pip
  - pip:
      - .
