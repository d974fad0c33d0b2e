# The logger stays on standard time: in summer the lights come on an hour earlier by its clock.
time: {column: TIMESTAMP, order: mdy, clock: "-05:00"}
points:
  - {match: "T_Room_{n}_Avg", device: "VAV-{n}", field: zone_air_temperature_sensor, unit: degF}
  - {match: "T_VAV_{n}_Avg", device: "VAV-{n}", field: discharge_air_temperature_sensor, unit: degF}
  - {match: "WH_RTU_VAV{n}_Tot", device: "VAV-{n}", field: reheat_electrical_energy_rate, unit: Wh}
  - {match: "WH_Plugs1{n}_Tot", device: "VAV-1{n}", field: internal_heat_rate, unit: Wh}
  - {match: "WH_Plugs2{n}_Tot", device: "VAV-2{n}", field: internal_heat_rate, unit: Wh}

  - {match: AirSCFM_RTU_Dwn_Avg, device: FLOOR-1, field: supply_air_flowrate_sensor, unit: cfm}
  - {match: AirSCFM_RTU_Up_Avg, device: FLOOR-2, field: supply_air_flowrate_sensor, unit: cfm}
  # The light meters, which otherwise always show some load, read 0 throughout July 2015.
  - {match: "WH_*Lights_dwn_Tot", device: FLOOR-1, field: internal_heat_rate, unit: Wh, combine: sum, missing: 0}
  - {match: "WH_*Lights_up_Tot", device: FLOOR-2, field: internal_heat_rate, unit: Wh, combine: sum, missing: 0}

  - {match: AirSCFM_RTU_Tot_Avg, device: RTU, field: supply_air_flowrate_sensor, unit: cfm}
  - {match: T_Sup_tot_Avg, device: RTU, field: supply_air_temperature_sensor, unit: degF}
  - {match: T_Ret_Avg, device: RTU, field: return_air_temperature_sensor, unit: degF}
  - {match: "T_ReturnMix*_Avg", device: RTU, field: mixed_air_temperature_sensor, unit: degF, combine: mean}
  - {match: WH_RTU_EvapFan_Tot, device: RTU, field: blower_electrical_energy_rate, unit: Wh}
  - {match: Gas_SCF_Tot, device: RTU, field: natural_gas_heating_energy_rate, unit: ft3}
  # hvac_off.csv has WH_RTU_Comp1_Tot twice; the second is empty.
  - match: ["WH_RTU_Comp*_Tot", "WH_RTU_Cond*_Tot"]
    device: RTU
    field: air_conditioning_electrical_energy_rate
    unit: Wh
    combine: sum

  - {match: T_out_Avg, device: weather, field: outside_air_temperature_sensor, unit: degF}
  - {match: RH_out_Avg, device: weather, field: outside_air_relative_humidity_sensor, unit: "%"}
ignore: ["*"]
