"""What the command line and the web both do.

Its modules load on first use, so that `wardbeat --help` does not wait for SQLAlchemy.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
