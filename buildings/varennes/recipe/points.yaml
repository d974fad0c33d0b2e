# cons_noHVAC is left out: it is not a meter, but was worked out from cons with an assumed COP.
points:
  - {match: T_int, device: AIR, field: zone_air_temperature_sensor, unit: degC}
  - {match: Q_rest, device: AIR, field: hvac_heat_rate, unit: kW}
  - {match: Q_slab, device: SLAB, field: hvac_heat_rate, unit: kW}
  - {match: T_slab, device: SLAB, field: slab_temperature_sensor, unit: degC}
  - {match: heating_total, device: GSHP, field: hot_water_heating_energy_rate, unit: kW}
  - {match: cons, device: MAIN, field: building_electrical_energy_rate, unit: kW}
  - {match: T_ext, device: weather, field: outside_air_temperature_sensor, unit: degC}
  - {match: GHI, device: weather, field: global_horizontal_irradiance, unit: W/m2, scale: 1000}
  - {match: DNI, device: weather, field: direct_normal_irradiance, unit: W/m2, scale: 1000}
  - {match: DHI, device: weather, field: diffuse_horizontal_irradiance, unit: W/m2, scale: 1000}
ignore: ["*"]
