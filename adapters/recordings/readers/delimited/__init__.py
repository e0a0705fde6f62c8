"""CSV and its kin, as people, devices and spreadsheets save them."""

from .reader import open_csv

__all__ = ["open_csv"]
