"""BACnet/IP: the points file, a client, and the device that serves a practice building."""
