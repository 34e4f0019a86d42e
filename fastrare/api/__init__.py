"""The entry points `estimate`, `golden`, `certify`, `check` and `compare`."""
