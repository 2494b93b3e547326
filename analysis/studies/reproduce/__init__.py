"""`reproduce`: the published studies. Each has `TITLE`, `compute()` and `charts(tables)`."""
