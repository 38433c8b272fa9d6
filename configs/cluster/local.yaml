# Dask workers on this machine, a process for each core. They listen on loopback only.
kind: local
