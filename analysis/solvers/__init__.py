"""Every solver behind one interface."""
