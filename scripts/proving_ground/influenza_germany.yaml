# Notified influenza in Germany's 16 states in 2024-25, with the study that was made for US admissions.
defaults: [flusight, _self_]

data_dir: agencies
start: 2024-10-07
regions: {path: "${data_dir}/../germany/population.csv", region: region, exclude: [], sum: age}
data:
  series:
    admissions:
      path: ${data_dir}/IfSG_Influenzafaelle.tsv
      date: Meldewoche
      region: Region
      value: Fallzahl
      where: {Altersgruppe: 00+}
      exclude: Deutschland
      absent: zero
forecast: {hub: {locations: null}}
backtest: {first: 2024-11-17, last: 2025-04-13, every: 21}
