// shedding.geo with cells about half as large again. Regenerate with: gmsh -2 shedding-coarse.geo
far = 0.2; wake = 0.06; near = 0.02; wall = 0.1;
Include "shedding.geo";
