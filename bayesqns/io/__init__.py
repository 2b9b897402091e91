"""Files in and out: tables, model files, results and other packages' objects."""
