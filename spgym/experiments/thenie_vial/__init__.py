"""Thénié and Vial (2006): step decision rules."""
