"""`fit`: parameters from surveys or counts of diagnoses."""
