"""Every agent knows the largest number held by an agent that is still there.

The names in `__all__` are the public API. The subpackages are internal.
"""

from maxgossip.coordinator.service import Coordinator
from maxgossip.node.agent import Agent
from maxgossip.node.background import BackgroundAgent
from maxgossip.node.changes import Change
from maxgossip.protocol.belief import Holder
from maxgossip.protocol.wire.endpoint import Event

__all__ = ["Agent", "BackgroundAgent", "Change", "Coordinator", "Event", "Holder"]
