"""The calendar to and from planners' files: CSV, xlsx and iCalendar."""
