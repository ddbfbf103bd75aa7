"""Singh et al. 2021: estimation by elimination."""
