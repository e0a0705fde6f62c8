"""The public API of wardbeat. `__init__.pyi` lists all of it; every other module is private.

Names load on first use, so that `wardbeat --help` does not wait for NumPy or SQLAlchemy.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
