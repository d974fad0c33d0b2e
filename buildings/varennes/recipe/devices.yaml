# The rooms are logged as one mean. The heat that does not go into the slab goes into the air.
devices:
  - {name: AIR, type: fan_coil, room: LIBRARY}
  - {name: SLAB, type: radiant_slab, room: LIBRARY}
  - {name: GSHP, type: heat_pump, source: ground}
  - {name: MAIN, type: meter}
