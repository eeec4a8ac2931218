"""What the calendar and the isolations mean now, and the statuses that go back."""
