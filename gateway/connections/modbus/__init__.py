"""Modbus TCP, through pymodbus: the client, and the encoding that our own server shares."""
