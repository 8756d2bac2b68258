"""A home's monthly statement.

`from_results` and `from_service` each give a `Statement`, which `writing` turns into a page and CSV files.
"""
