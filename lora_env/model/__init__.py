"""The two analytical models, their scores and bound, and the packet simulator."""

from lora_env.model.bound import alone, reach_m, share_of_bound
from lora_env.model.elementary import decay
from lora_env.model.ledger import (
    EMPTY,
    Draft,
    Ledger,
    allocation_of,
    commit,
    move,
    new_draft,
    open_ledger,
    own_pdr,
    place_for,
    propose,
    rebuild,
)
from lora_env.model.links import packet_energy_j

__all__ = [
    "EMPTY",
    "Draft",
    "Ledger",
    "allocation_of",
    "alone",
    "commit",
    "decay",
    "move",
    "new_draft",
    "open_ledger",
    "own_pdr",
    "packet_energy_j",
    "place_for",
    "propose",
    "reach_m",
    "rebuild",
    "share_of_bound",
]
