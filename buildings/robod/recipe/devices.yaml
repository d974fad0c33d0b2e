# Chilled water comes from the campus. The air handler also serves rooms that are not logged.
devices:
  - {name: ROOM-1, type: fan_coil, room: ROOM-1, heating: none}
  - {name: ROOM-2, type: fan_coil, room: ROOM-2, heating: none}
  - {name: AHU, type: air_handler, heating: none, economizer: false}
  - {name: ROOM-3, type: vav, room: ROOM-3, air_handler: AHU, reheat: none}
  - {name: CAMPUS, type: district_cooling}
