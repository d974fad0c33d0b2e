credit: LINK's data is from Zixin Jiang and Bing Dong's ModNN repository (Patterns, 2024; MIT).
notes:
  - LINK's units, clock and place are inferred from its values and its sun, and its area is a guess.
folder: link
address: https://raw.githubusercontent.com/Bugs-Owner/Modularized-Neural-Network-Incorporating-Physical-Priors-for-Future-Building-Energy-Modeling/8c292a111d880be6a5b1749d3f5845eb265ffb34/
files:
  - name: Link.csv
    url: old_code/Dataset/Link.csv
    sha256: e8d0ebd7d2647a47b9ace28c8729dafcdeeaf7d3fa8cd61e20588c865a25752f

onboard: {zones: [ZONE], area: 50}
building:
  # Daylight is centred on 13:00 and lasts as it does at 40 to 43° N: daylight-saving time, near the meridian.
  timezone: America/New_York
  latitude: 42
  longitude: -75
  split:
    train: [2021-06-23/2021-08-01]
    validation: [2021-08-01/2021-08-15]
