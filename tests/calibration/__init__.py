"""Uncertainties against true errors, on models drawn at random. `python -m calibration 0 40` in tests/ runs some."""
