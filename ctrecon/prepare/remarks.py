"""What the user is told about a scan."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Whole sentences. A guess names the option that overrides it, and a warning says what to do."""

    guesses: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
