# Each maximum is the 99th percentile of the box's flow in the first 20 days. Box 3 has almost none.
devices:
  - {name: AHU, type: air_handler}
  - {name: HWS, type: boiler}
  - {name: VAV-1, type: vav, room: VAV-1, air_handler: AHU, max_flow_m3s: 0.54}
  - {name: VAV-2, type: vav, room: VAV-2, air_handler: AHU, max_flow_m3s: 0.63}
  - {name: VAV-3, type: vav, room: VAV-3, air_handler: AHU, max_flow_m3s: 0.01}
  - {name: VAV-4, type: vav, room: VAV-4, air_handler: AHU, max_flow_m3s: 0.56}
  - {name: VAV-5, type: vav, room: VAV-5, air_handler: AHU, max_flow_m3s: 0.13}
  - {name: VAV-6, type: vav, room: VAV-6, air_handler: AHU, max_flow_m3s: 0.24}
  - {name: VAV-7, type: vav, room: VAV-7, air_handler: AHU, max_flow_m3s: 0.28}
  - {name: VAV-8, type: vav, room: VAV-8, air_handler: AHU, max_flow_m3s: 0.48}
  - {name: VAV-9, type: vav, room: VAV-9, air_handler: AHU, max_flow_m3s: 0.57}
  - {name: VAV-10, type: vav, room: VAV-10, air_handler: AHU, max_flow_m3s: 0.09}
