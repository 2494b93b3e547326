"""The published studies. Each module has `TITLE`, `compute()` and `charts(tables)`."""
