# Dask workers as jobs of Slurm. See docs/clusters.md.
kind: slurm
jobs: 4
options:  # those of dask_jobqueue.SLURMCluster
  job_name: asrkit
  cores: 4
  memory: 4GB
  walltime: "04:00:00"
  log_directory: dask-logs
  # queue: short
  # account: speech
