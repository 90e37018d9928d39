description: A split into two demes of constant size, with symmetric migration.
time_units: generations
demes:
  - name: root
    epochs: [{start_size: 10000, end_time: 4000}]
  - name: A
    ancestors: [root]
    epochs: [{start_size: 10000}]
  - name: B
    ancestors: [root]
    epochs: [{start_size: 4000}]
migrations:
  - {demes: [A, B], rate: 1.0e-4}
