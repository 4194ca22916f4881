"""The run folder: Parquet tables and a manifest, safe against a crash at any moment."""
