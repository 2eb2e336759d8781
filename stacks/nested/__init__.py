"""Components that run a sub-stack: `demux` and `workers`."""
