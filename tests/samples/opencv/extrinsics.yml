%YAML:1.0
---
R: !!opencv-matrix
   rows: 3
   cols: 3
   dt: d
   data: [ 0.8, 0., 0.6, 0., 1., 0., -0.6, 0., 0.8 ]
T: [ -4., -1., 3. ]
