"""Front ends and the architectures, behind one contract."""
