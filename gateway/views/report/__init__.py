"""One HTML page about a period or a window, from the recorded history."""
