time: {column: Time, order: mdy}
points:
  - {match: temp_zone_0, device: ZONE, field: zone_air_temperature_sensor, unit: degF}
  - {match: phvac_0, device: ZONE, field: hvac_heat_rate, unit: W}
  - {match: occ_0, device: ZONE, field: occupancy}
  - {match: solar, device: weather, field: global_horizontal_irradiance, unit: W/m2}
  - {match: temp_outdoor, device: weather, field: outside_air_temperature_sensor, unit: degF}
ignore: ["*"]
