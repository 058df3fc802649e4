# The environment of every rule under `--software-deployment-method conda`.
# A test keeps it in step with pyproject.toml. docs/cluster.md says how the jobs find the library.
name: chronobold
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python>=3.11
  - annotated-types>=0.6
  - h5py>=3.10
  - python-isal>=1.6
  - jinja2>=3.1
  - matplotlib-base>=3.9
  - nibabel>=5.3
  - nilearn>=0.13
  - numpy>=2.0
  - pandas>=2.2
  - pydantic>=2.9
  - pyyaml>=6.0
  - scikit-learn>=1.6
  - scipy>=1.13
  - snakemake-minimal>=9.27,<9.28
  - threadpoolctl>=3.5
  - pytorch>=2.4,<3
