"""Real problems from other toolkits' suites, and of the kinds that people ask for help with.

Each keeps the guesses and bounds of its source, however poor, and is meant for a bare `solve()`.
`COLLECTION` holds them by name. A builder's docstring says where its reference objective is from,
if that is known; "IPOPT" there means IPOPT on a separate Radau transcription.
"""

from benchmarks.collection import (
    academic,
    aircraft,
    economics,
    fits,
    medicine,
    processes,
    reactors,
    robots,
    rockets,
    spacecraft,
    vehicles,
)
from benchmarks.collection.common import Entry

MOTION = spacecraft, rockets, aircraft, vehicles, robots
COLLECTION: dict[str, Entry] = {
    each.name: each
    for field in (*MOTION, reactors, processes, medicine, fits, economics, academic)
    for each in vars(field).values()
    if isinstance(each, Entry)
}
