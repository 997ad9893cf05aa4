"""The papers' findings, repeated over seeds."""
