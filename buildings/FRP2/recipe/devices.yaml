# Airflow is metered by the floor. Each box's maximum is its share, by area, of the unit's highest flow.
# Mixed air tracks return air, so the unit takes in no outside air. The stair (101 and 201) has no VAV.
devices:
  - {name: RTU, type: air_handler, heating: gas, economizer: false, min_outside_air: 0}
  - {name: VAV-102, type: vav, floor: 1, at: [500, 150], air_handler: RTU, reheat: electric, max_flow_m3s: 0.11}
  - {name: VAV-103, type: vav, floor: 1, at: [380, 380], air_handler: RTU, reheat: electric, max_flow_m3s: 0.15}
  - {name: VAV-104, type: vav, floor: 1, at: [200, 170], air_handler: RTU, reheat: electric, max_flow_m3s: 0.24, reheat_w: 5000}
  - {name: VAV-105, type: vav, floor: 1, at: [170, 550], air_handler: RTU, reheat: electric, max_flow_m3s: 0.24, reheat_w: 5000}
  - {name: VAV-106, type: vav, floor: 1, at: [540, 590], air_handler: RTU, reheat: electric, max_flow_m3s: 0.24, reheat_w: 5000}
  - {name: VAV-202, type: vav, floor: 2, at: [400, 380], air_handler: RTU, reheat: electric, max_flow_m3s: 0.18}
  - {name: VAV-203, type: vav, floor: 2, at: [497, 160], air_handler: RTU, reheat: electric, max_flow_m3s: 0.08}
  - {name: VAV-204, type: vav, floor: 2, at: [200, 170], air_handler: RTU, reheat: electric, max_flow_m3s: 0.24, reheat_w: 5000}
  - {name: VAV-205, type: vav, floor: 2, at: [170, 550], air_handler: RTU, reheat: electric, max_flow_m3s: 0.24, reheat_w: 5000}
  - {name: VAV-206, type: vav, floor: 2, at: [540, 590], air_handler: RTU, reheat: electric, max_flow_m3s: 0.24, reheat_w: 5000}
  - {name: FLOOR-1, type: meter, floor: 1, air_handler: RTU}
  - {name: FLOOR-2, type: meter, floor: 2, air_handler: RTU}
