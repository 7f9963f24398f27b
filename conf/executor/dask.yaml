launcher: dask
address: null # Of a Dask scheduler; by default a cluster is started on this machine
