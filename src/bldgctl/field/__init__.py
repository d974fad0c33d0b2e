"""A policy beside a real building: run it over BACnet, and measure what it saved."""
