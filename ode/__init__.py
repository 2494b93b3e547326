"""The deterministic limits: paths, steady states, R0, couples and linear noise."""
