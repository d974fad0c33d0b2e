"""The glossary of telemetry fields. A column is `device@field`, stored in the unit given here.

A temperature is the reading at its row's time. A flow or a rate is the mean over the step that ends then.
"""

WEATHER = "weather"
"""The device that weather columns belong to."""
CONTROLLER = "controller"
ACTIVE = "active"
"""`controller@active` is 1 while a policy of ours ran the building, and 0 while its own controls did."""
ASSIGNED = "assigned"
"""`controller@assigned` is 1 on the days of a trial that were drawn for the policy, whether or not it ran."""

ZONE_TEMPERATURE = "zone_air_temperature_sensor"
HEATING_SETPOINT = "zone_air_heating_temperature_setpoint"
COOLING_SETPOINT = "zone_air_cooling_temperature_setpoint"
AIRFLOW = "supply_air_flowrate_sensor"
MIN_AIRFLOW_SETPOINT = "supply_air_minimum_flowrate_setpoint"
DAMPER = "supply_air_damper_percentage_command"
REHEAT_VALVE = "heating_water_valve_percentage_command"
RADIATOR_VALVE = "radiator_valve_percentage_command"
DISCHARGE_TEMPERATURE = "discharge_air_temperature_sensor"
HVAC_HEAT = "hvac_heat_rate"
INTERNAL_HEAT = "internal_heat_rate"
OCCUPANCY = "occupancy"
CO2 = "zone_air_co2_concentration_sensor"
COOLING_VALVE = "chilled_water_valve_percentage_command"
HEATING_STAGE = "heating_percentage_command"
COOLING_STAGE = "cooling_percentage_command"
"""With HEATING_STAGE: the share of a packaged unit's capacity in use. One stage of two is 50%."""
SLAB_TEMPERATURE = "slab_temperature_sensor"

SUPPLY_TEMPERATURE = "supply_air_temperature_sensor"
SUPPLY_SETPOINT = "supply_air_temperature_setpoint"
MIXED_TEMPERATURE = "mixed_air_temperature_sensor"
RETURN_TEMPERATURE = "return_air_temperature_sensor"
FAN_SPEED = "supply_fan_speed_percentage_command"
RUN_COMMAND = "supply_fan_run_command"
OUTSIDE_AIRFLOW = "outside_air_flowrate_sensor"
OUTSIDE_AIR_DAMPER = "outside_air_damper_percentage_command"
DUCT_PRESSURE = "duct_static_pressure_sensor"
PRESSURE_SETPOINT = "duct_static_pressure_setpoint"
WATER_TEMPERATURE = "supply_water_temperature_sensor"
WATER_SETPOINT = "supply_water_temperature_setpoint"

FAN_POWER = "blower_electrical_energy_rate"
COOLING_POWER = "air_conditioning_electrical_energy_rate"
REHEAT_POWER = "reheat_electrical_energy_rate"
PUMP_POWER = "pump_electrical_energy_rate"
HVAC_POWER = "hvac_electrical_energy_rate"
GAS_POWER = "natural_gas_heating_energy_rate"
BUILDING_POWER = "building_electrical_energy_rate"
"""All of the building's electricity, HVAC included."""
HOT_WATER_HEAT = "hot_water_heating_energy_rate"
CHILLED_WATER_COLD = "chilled_water_cooling_energy_rate"
"""With HOT_WATER_HEAT: thermal meters. Both are positive."""
METERS = (
    FAN_POWER,
    COOLING_POWER,
    REHEAT_POWER,
    PUMP_POWER,
    HVAC_POWER,
    GAS_POWER,
    BUILDING_POWER,
    HOT_WATER_HEAT,
    CHILLED_WATER_COLD,
)

OUTSIDE_TEMPERATURE = "outside_air_temperature_sensor"
DEW_POINT = "outside_air_dewpoint_temperature_sensor"
HUMIDITY = "outside_air_relative_humidity_sensor"
GHI = "global_horizontal_irradiance"
DNI = "direct_normal_irradiance"
DHI = "diffuse_horizontal_irradiance"
CLOUD_COVER = "cloud_cover"

UNITS: dict[str, str] = {
    **dict.fromkeys((ZONE_TEMPERATURE, HEATING_SETPOINT, COOLING_SETPOINT, DISCHARGE_TEMPERATURE), "degC"),
    **dict.fromkeys((SUPPLY_TEMPERATURE, SUPPLY_SETPOINT, MIXED_TEMPERATURE, RETURN_TEMPERATURE), "degC"),
    **dict.fromkeys((WATER_TEMPERATURE, WATER_SETPOINT, OUTSIDE_TEMPERATURE, DEW_POINT), "degC"),
    **dict.fromkeys((DAMPER, REHEAT_VALVE, RADIATOR_VALVE, FAN_SPEED, HUMIDITY, CLOUD_COVER), "%"),
    **dict.fromkeys((HVAC_HEAT, INTERNAL_HEAT), "W"),
    **dict.fromkeys(METERS, "W"),
    **dict.fromkeys((COOLING_VALVE, HEATING_STAGE, COOLING_STAGE), "%"),
    SLAB_TEMPERATURE: "degC",
    CO2: "ppm",
    **dict.fromkeys((GHI, DNI, DHI), "W/m2"),
    **dict.fromkeys((AIRFLOW, MIN_AIRFLOW_SETPOINT, OUTSIDE_AIRFLOW), "m3/s"),
    OUTSIDE_AIR_DAMPER: "%",
    **dict.fromkeys((DUCT_PRESSURE, PRESSURE_SETPOINT), "Pa"),
    **dict.fromkeys((OCCUPANCY, RUN_COMMAND, ACTIVE, ASSIGNED), ""),
}


def column(device: str, field: str) -> str:
    return f"{device}@{field}"


_WORDS = {
    "air_conditioning": "cooling",
    "blower": "fan",
    "electrical_energy_rate": "electricity",
    "natural_gas_heating_energy_rate": "gas",
    "_energy_rate": "",
    "ing_percentage_command": "ing stage",
    "_percentage_command": "",
    "_sensor": "",
    "air_flowrate": "airflow",
    "flowrate": "flow",
    "dewpoint_temperature": "dew point",
    "hvac": "HVAC",
    "co2": "CO₂",
    "_": " ",
}


def in_words(field: str) -> str:
    """A label for a page, such as "fan electricity"."""
    for part, words in _WORDS.items():
        field = field.replace(part, words)
    return field
