threshold: 0.1001 # just above a0, so that an ORN which stays adapted is silent
