defaults:
  - default

strategy: ddp
devices: auto # every GPU of a node; on CPUs, give a number of processes
