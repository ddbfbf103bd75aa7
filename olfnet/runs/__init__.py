"""From a Hydra config to a finished run, and from many runs to a summary.

Start with ``command``, which composes the config, and ``run``, which carries it out.
"""
