"""A node's report on `diagnostics`. It is also the heartbeat that the manager follows."""

from dataclasses import dataclass, field

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

# Phases: before a node is first active, while it is deactivated, at work, and after its work.
STARTING, PAUSED = 'starting', 'paused'
IDLE, RUNNING, STALLED = 'idle', 'running', 'stalled'
DONE, FAILED = 'done', 'failed'


@dataclass
class Status:
    """`state` is the lifecycle's, `phase` the work's. `facts` are shown as key and value."""

    state: str = 'unconfigured'
    phase: str = STARTING
    message: str = ''
    facts: dict[str, str] = field(default_factory=dict)
    warning: bool = False

    def names(self, key: str) -> list[str]:
        """A fact that lists robots."""
        return self.facts.get(key, '').split()

    def number(self, key: str) -> int:
        """A fact that is a count; zero if it is missing."""
        text = self.facts.get(key, '')
        return int(text) if text.isdecimal() and len(text) < 20 else 0

    def to_message(self, node: str, robot: str) -> DiagnosticStatus:
        """The entry for the node with this full name."""
        level = DiagnosticStatus.WARN if self.warning else DiagnosticStatus.OK
        facts = {'state': self.state, 'phase': self.phase, **self.facts}
        return DiagnosticStatus(
            level=DiagnosticStatus.ERROR if self.phase == FAILED else level,
            name=node,
            hardware_id=robot,
            message=self.message or self.phase,
            values=[KeyValue(key=key, value=value) for key, value in facts.items()],
        )

    @classmethod
    def from_message(cls, message: DiagnosticStatus) -> 'Status':
        """The reverse of `to_message`."""
        facts = {each.key: each.value for each in message.values}
        state, phase = facts.pop('state', ''), facts.pop('phase', '')
        return cls(state, phase, message.message, facts, message.level == DiagnosticStatus.WARN)
