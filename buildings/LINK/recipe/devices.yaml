devices:
  - {name: AHU, type: air_handler}
  - {name: HWS, type: boiler}
  - {name: ZONE, type: vav, room: ZONE, air_handler: AHU}
