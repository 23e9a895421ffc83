"""How anything follows an episode."""


class Observer:
    """Add one to `Episode.observers`. It reads the episode's `Access`, and changes nothing."""

    def after_advance(self) -> None:
        """At each stop, before the due vehicles choose."""

    def after_choices(self) -> None:
        """At each stop, once they have chosen."""
