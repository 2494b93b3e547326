"""`survey`: what surveys, clinics and trials would report of the agents."""
