"""The studies, each under the name of its function."""
