"""Reads spreadsheets and other tables. `sheet.py` and `sized.py` are the two ways in."""
