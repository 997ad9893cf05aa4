"""How fast synthesis is, and how close its clips come to real video."""
