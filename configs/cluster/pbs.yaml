# Dask workers as jobs of PBS and Torque. See docs/clusters.md.
kind: pbs
jobs: 4
options:  # those of dask_jobqueue.PBSCluster
  job_name: asrkit
  cores: 4
  memory: 4GB
  walltime: "04:00:00"
  log_directory: dask-logs
  # queue: workq
  # account: speech
  # resource_spec: nodes=1:ppn=4,mem=4gb  # for Torque
