credit: The Varennes library's data is from Vasken Dermardiros's towards_MPC repository (MIT).
notes:
  - The library's place and area are not in the source, and its clock is inferred from its sun.
folder: varennes
address: https://raw.githubusercontent.com/vderm/towards_MPC/812e77fb1e4ef86091a68f8bd3fde829e76d6b54/
files:
  - {name: library.csv, url: data_varennes_subset.csv.zip}

onboard: {zones: [LIBRARY], area: 2100}
building:
  timezone: Etc/GMT+5
  latitude: 45.68
  longitude: -73.43
  schedule: {holidays: CA-QC}
  split:
    train: [2018-01-01/2018-03-01]
    validation: [2018-03-01/2018-03-31]
