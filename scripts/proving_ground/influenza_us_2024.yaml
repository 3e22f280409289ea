# Influenza admissions in the United States in 2024-25.
defaults: [influenza_us_2023, _self_]

data_dir: agencies
start: 2024-09-01
backtest: {first: 2024-11-23, last: 2025-04-19, every: 21}
