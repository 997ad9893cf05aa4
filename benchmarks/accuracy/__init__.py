"""Errors of heart rate and vitals, and the calibration of `estimate`'s quality."""
