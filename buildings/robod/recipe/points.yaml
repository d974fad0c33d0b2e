# Left out: the setpoints of rooms 1 and 2, which move like measured temperatures in September, and room 3's
# chilled water and fan energy, which are far more than its own airflow can carry.
points:
  - {match: "*room{n}/air_temperature", device: "ROOM-{n}", field: zone_air_temperature_sensor, unit: degC}
  - {match: "*room{n}/occupant_count", device: "ROOM-{n}", field: occupancy}
  - {match: "*room{n}/lighting_energy", device: "ROOM-{n}", field: internal_heat_rate, unit: kWh, logged: regularly, combine: sum}
  - {match: "*room{n}/plug_load_energy", device: "ROOM-{n}", field: internal_heat_rate, unit: kWh, logged: regularly, combine: sum}
  - {match: "*room{n}/fcu_fan_speed", device: "ROOM-{n}", field: supply_fan_speed_percentage_command, unit: "%", scale: 2}
  - {match: "*room{n}/fcu_fan_energy", device: "ROOM-{n}", field: blower_electrical_energy_rate, unit: kWh, logged: regularly}
  - {match: "*room1/supply_air_temperature", device: ROOM-1, field: discharge_air_temperature_sensor, unit: degC}
  - {match: "*room2/supply_air_temperature", device: ROOM-2, field: discharge_air_temperature_sensor, unit: degC}
  - {match: "*room1/chilled_water_energy", device: ROOM-1, field: chilled_water_cooling_energy_rate, unit: kWh, logged: regularly}
  - {match: "*room2/chilled_water_energy", device: ROOM-2, field: chilled_water_cooling_energy_rate, unit: kWh, logged: regularly}
  - {match: "*room3/temp_setpoint", device: ROOM-3, field: zone_air_cooling_temperature_setpoint, unit: degC}
  - {match: "*room3/supply_air_flow", device: ROOM-3, field: supply_air_flowrate_sensor, unit: m3/h}
  - {match: "*room3/supply_air_temperature", device: AHU, field: supply_air_temperature_sensor, unit: degC}
  - {match: "*room3/ahu_fan_speed", device: AHU, field: supply_fan_speed_percentage_command, unit: "%", scale: 2}
  - {match: dry_bulb_temp, device: weather, field: outside_air_temperature_sensor, unit: degC, combine: mean}
  - {match: outdoor_relative_humidity, device: weather, field: outside_air_relative_humidity_sensor, unit: "%", combine: mean}
  - {match: global_horizontal_solar_radiation, device: weather, field: global_horizontal_irradiance, unit: W/m2, combine: mean}
ignore: ["*"]
shift: {"*@zone_air_temperature_sensor": 8h}
