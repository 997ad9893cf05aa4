"""The generator's versions, which are part of the keys of prepared data and of runs."""

GENERATOR_VERSION = 3  # Raise it when a config's stored clips change, or a field's default.
ONLINE_VERSION = 2  # Raise it when a key's online clip changes.
