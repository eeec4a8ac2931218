"""The layer between the cycle and a protocol: it selects, combines and scales signals.

It also makes commands of several writes, such as a pulse. OPC UA and Modbus only read and write
addresses, each behind `gateway.connections.channel.Channel`.
"""
