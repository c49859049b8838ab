"""From samples to epochs, minutes, days and participants. No module here reads or writes a file."""
