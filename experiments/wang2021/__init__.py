"""Wang, Sun, Axel, Abbott & Yang 2021: a circuit that learns its own wiring."""
