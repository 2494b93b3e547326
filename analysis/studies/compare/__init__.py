"""`compare`: what each programme averts, and at what cost."""
