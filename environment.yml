# conda env create -f environment.yml, from the root of the checkout.
name: popfit
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - astropy>=7
  - cryptography
  - dask>=2025.1
  - dask-jobqueue>=0.9
  - distributed>=2025.1
  - fsspec>=2025.2
  - h5netcdf>=1.8.1
  - h5py>=3.12.1
  - ipywidgets>=8
  - matplotlib-base>=3.9
  - notebook
  - numba>=0.62
  - numpy>=2.3.2
  - pyarrow>=17
  - scikit-learn>=1.5
  - scipy>=1.16
  - xarray>=2026.2
  - zarr>=3.1.6
  - pip
  - pip:
      - .
