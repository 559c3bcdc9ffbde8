"""The structural models behind the packaged problems."""
