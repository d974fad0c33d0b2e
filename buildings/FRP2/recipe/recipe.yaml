credit: >-
  FRP2 is Oak Ridge National Laboratory's Flexible Research Platform 2. Its data is from
  NREL/OpenStudio-fault-measure-gem (LGPL-3.0).
folder: frp2
address: https://raw.githubusercontent.com/NREL/OpenStudio-fault-measure-gem/f4d92fc7dd050e0aee0334a3ec7e7d2111fa0d40/archive/fault_measures_2017/others/pat_projects/
files:
  - name: hvac_on.csv
    url: current resutls csv/FRP2_HVAC_15m_NREL_adj_rtu_fan_st_12am.csv
    sha256: 1aeb4c81c42e2e71d8bffb349475845eea404a349c2c83bbcf926c46821ededa
  - name: hvac_off.csv
    url: current resutls csv/NoRTU_NREL_st_12am.csv
    sha256: 43a036da48d1fa22bee30eda91eb6cca5bb412a9db19aa007703206ee2d32cbb
  - name: weather_2015_2016.epw
    url: PAT_FRP_combined_March_2018/weather/Oak Ridge_AMY_EPW_010116 to 032916_thur.epw
    sha256: 62765fa25bd10027b83b83e85eb923cbbb430bd93be96e8c059ac498245bfed8
    role: weather
  - name: weather_2016_08.epw
    url: PAT_FRP_combined_March_2018/measures/avg_bldg_temperature_time_series_objective_function/tests/Oak Ridge_AMY_August_2016_leap.epw
    sha256: 6fc88983db06ed11c3aa5a37e5358ddb9611323beb9756962df33c5e09715e1f
    role: weather
    keep: 2016-08-01/2016-09-01  # its other months repeat the file above

onboard: {plans: [floor1.png, floor2.png], scale: 0.02}
building:
  timezone: Etc/GMT+5  # Eastern standard time all year, like the logger
  latitude: 35.96
  longitude: -84.29
  floor_height_m: 4.06
  schedule:  # the fan runs by day on Saturdays and on Christmas Day too
    workdays: [mon, tue, wed, thu, fri, sat, sun]
    holidays: null
    comfort_hours: [6, 18]
  split:
    train: [2016-08-11/2016-08-15]
    validation: [2016-08-15/2016-08-17]

repairs:
  - columns: "*@supply_air_flowrate_sensor"
    value: null
    becomes: 0
    where: RTU@blower_electrical_energy_rate
    below: 40
    why: Airflow is blank while the fan is off, and is set to 0
  - columns: "*@supply_air_flowrate_sensor"
    value: 0
    becomes: null
    where: RTU@blower_electrical_energy_rate
    above: 40
    why: Airflow reads 0 on some winter nights while the fan runs, and is masked
