threshold: 0.1001 # as for the adaptive ORNs
