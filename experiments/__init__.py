"""Studies that reproduce the papers: ``python -m experiments`` lists them."""
