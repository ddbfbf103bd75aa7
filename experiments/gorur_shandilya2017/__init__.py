"""Gorur-Shandilya et al. 2017: gain control and kinetics of ORNs."""
