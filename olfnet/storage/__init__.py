"""The stored format, without Lightning or Hydra.

Start with ``checkpoint`` and ``run_folder``. ``moved_modules`` keeps former import paths working.
"""
