description: The history of Gutenkunst et al. (2009), without its Asian population.
time_units: years
generation_time: 25
demes:
  - name: Africa
    epochs:
      - {start_size: 7300, end_time: 220000}
      - {start_size: 12300}
  - name: Europe
    ancestors: [Africa]
    start_time: 140000
    epochs:
      - {start_size: 2100, end_time: 21200}
      - {start_size: 1000, end_size: 29725}
migrations:
  - {demes: [Africa, Europe], rate: 25.0e-5, end_time: 21200}
  - {demes: [Africa, Europe], rate: 3.0e-5, start_time: 21200}
