# Dask workers as jobs of Grid Engine. See docs/clusters.md.
kind: sge
jobs: 16
options:  # those of dask_jobqueue.SGECluster
  job_name: asrkit
  cores: 1
  memory: 2GB
  walltime: "04:00:00"
  log_directory: dask-logs
  # queue: all.q
  # Grid Engine reserves cores only through a parallel environment, whose name each site chooses. For more than one:
  # job_extra_directives: [-pe smp 4]
