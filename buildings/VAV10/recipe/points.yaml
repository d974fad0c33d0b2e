# Each file is one point, matched by its name. The boxes' own DA-T reads -250, so the air handler's is used.
time: {order: mdy}
points:
  - {match: "VAV-{n}_ZN-T", device: "VAV-{n}", field: zone_air_temperature_sensor, unit: degF}
  - {match: "VAV-{n}_SUPFLOW", device: "VAV-{n}", field: supply_air_flowrate_sensor, unit: cfm}
  - {match: "VAV-{n}_DPR-O", device: "VAV-{n}", field: supply_air_damper_percentage_command, unit: "%"}
  - {match: "VAV-{n}_HTG-O", device: "VAV-{n}", field: heating_water_valve_percentage_command, unit: "%"}
  - {match: "VAV-{n}_RAD-O", device: "VAV-{n}", field: radiator_valve_percentage_command, unit: "%"}
  - {match: "VAV-{n}_ACTHTGSP", device: "VAV-{n}", field: zone_air_heating_temperature_setpoint, unit: degF}
  - {match: "VAV-{n}_ACTCLGSP", device: "VAV-{n}", field: zone_air_cooling_temperature_setpoint, unit: degF}
  - {match: DA-T, device: AHU, field: supply_air_temperature_sensor, unit: degF}
  - {match: MA-T, device: AHU, field: mixed_air_temperature_sensor, unit: degF}
  - {match: RA-T, device: AHU, field: return_air_temperature_sensor, unit: degF}
  - {match: SF-O, device: AHU, field: supply_fan_speed_percentage_command, unit: "%"}
  # The weather feed falls back to exactly 90 °F for five and a half hours each night.
  - {match: OA-T, device: weather, field: outside_air_temperature_sensor, unit: degF, missing: 90}
ignore: ["*"]
