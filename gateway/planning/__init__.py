"""Looking ahead: cached designs, rehearsals of windows, verdicts and timetables."""
