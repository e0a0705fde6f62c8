"""CSV and its kin, as people, devices and spreadsheets save them."""
