"""Where the pixels and the aids of a run come from."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from cloudstac.masking.elevation import DemSource
from cloudstac.storage import Storage

if TYPE_CHECKING:
    from cloudstac.masking.reference import History


@dataclass(frozen=True, slots=True)
class Sources:
    storage: Storage
    dem: DemSource | None = None
    history: "History | None" = None
