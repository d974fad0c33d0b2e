credit: >-
  SB1 is from Goldfeder et al., "The Smart Buildings Control Suite". Its plan and weather are from google/sbsim
  (Apache-2.0).
folder: sb1
address: https://raw.githubusercontent.com/google/sbsim/
files:
  - name: sb1.zip
    url: https://storage.googleapis.com/gresearch/smart_buildings_dataset/tabular_data/sb1.zip
    role: archive
    optional: true
  - name: weather_2023.csv
    url: 5090221b4011642d72fc4dc0e58164bee77f3796/smart_control/configs/resources/sb1/weather_data/2023.csv
    sha256: 1d492ca5eb61c461a1fde38f7751ec3db6114873b9967d9ad112888fd673ff44
    role: weather
    optional: true
  - name: weather_2024.csv
    url: f09932c2abf59ad36818c590671b695a89950550/smart_control/configs/resources/sb1/weather_data/2024.csv
    sha256: 8151804b853c513cba7a452e749dcfc52ae425c38a82929acb1b2291d26795ca
    role: weather
    optional: true
  - name: floorplan.npy  # used when a local copy has no archive
    role: plan
    optional: true

# The paper's 93,858 ft² makes a pixel 0.1325 m, and the plan is a 2x enlargement.
onboard: {scale: 0.1325, cell: 0.265}
building:
  timezone: America/Los_Angeles
  latitude: 37.41
  longitude: -122.05
  split:
    train: [2023-07-10/2023-07-12]
    validation: [2023-07-12/2023-07-13]
