"""Recordings on disk: WFDB, EDF, CSV and HL7 aECG."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from .recording import Recording, open_recording

__all__ = ["Recording", "open_recording"]
__getattr__, _, _ = lazy_loader.attach(__name__, submod_attrs={"recording": __all__})
