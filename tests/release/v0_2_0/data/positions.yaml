antennas:
  west: [1, 1, 2]
  middle: {position: [3, 2, 2.4]}
  east: {x: 5, y: 1, z: 2}
receivers:
  - {name: tag, x: 2, y: 1, z: 0}
  - {name: label, position: [4, 3, 1]}
