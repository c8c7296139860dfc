"""Lambda entry points. They are in the image, and not in the wheel."""

import os
import shutil
from pathlib import Path

# numba needs a writable cache even to read one, and the image is read-only.
_BUILT = Path(__file__).parent / "numba-cache"
if _BUILT.is_dir() and "NUMBA_CACHE_DIR" in os.environ:
    for source in _BUILT.rglob("*.nb?"):
        target = Path(os.environ["NUMBA_CACHE_DIR"], source.relative_to(_BUILT))
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
