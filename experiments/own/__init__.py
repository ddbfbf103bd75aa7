"""olfnet's own questions, which no one paper asks."""
