"""Units, as people write them."""


def unit_name(ucum: str) -> str:
    """UCUM writes "1" for no unit, and brackets that people leave out."""
    return "" if ucum == "1" else ucum.translate(str.maketrans("", "", "[]{}"))
