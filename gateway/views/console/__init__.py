"""What operators and SCADA see of a running gateway. It has a process of its own."""
