"""The services stage: meters, due dates, and what they mean for the controller."""
