credit: >-
  ROBOD is by Tekler, Ono, Peng, Zhan, Lasternas and Chong (Building Simulation, 2022;
  doi:10.6084/m9.figshare.19234530; CC BY 4.0).
notes:
  - ROBOD's room sensors are stamped 8 hours early, and have been moved to the clock of the other points.
folder: robod
address: https://raw.githubusercontent.com/ideas-lab-nus/robod/6577c3b0fe734b6d6977cf23ef3ef8d79850d0c1/
files:
  - {name: room1.csv, url: Data/combined_Room1.csv}
  - {name: room2.csv, url: Data/combined_Room2.csv}
  - {name: room3.csv, url: Data/combined_Room3.csv}
  # The published rooms each hold the weather. A local copy may keep it apart.
  - {name: weather.csv, optional: true}

onboard: {zones: [ROOM-1, ROOM-2, ROOM-3], area: 271}
building:
  timezone: Asia/Singapore
  latitude: 1.30
  longitude: 103.77
  schedule: {holidays: SG}
  split:
    train: [2021-09-07/2021-09-28]
    validation: [2021-09-28/2021-10-02]

repairs:
  - columns: ROOM-3@supply_air_flowrate_sensor
    value: 0
    becomes: null
    where: AHU@supply_fan_speed_percentage_command
    above: 10
    why: Room 3's airflow reads 0 for days with its fan running, and is masked there
