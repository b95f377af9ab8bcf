<?xml version="1.0"?>
<dolfin xmlns:dolfin="http://fenicsproject.org">
  <mesh celltype="tetrahedron" dim="3">
    <vertices size="12">
      <vertex index="0" x="0.000000000000000e+00" y="0.000000000000000e+00" z="1.000000000000000e+00" />
      <vertex index="1" x="2.000000000000000e+00" y="1.000000000000000e+00" z="1.000000000000000e+00" />
      <vertex index="2" x="1.000000000000000e+00" y="0.000000000000000e+00" z="0.000000000000000e+00" />
      <vertex index="3" x="1.000000000000000e+00" y="0.000000000000000e+00" z="1.000000000000000e+00" />
      <vertex index="4" x="0.000000000000000e+00" y="1.000000000000000e+00" z="0.000000000000000e+00" />
      <vertex index="5" x="1.000000000000000e+00" y="1.000000000000000e+00" z="0.000000000000000e+00" />
      <vertex index="6" x="2.000000000000000e+00" y="0.000000000000000e+00" z="1.000000000000000e+00" />
      <vertex index="7" x="2.000000000000000e+00" y="0.000000000000000e+00" z="0.000000000000000e+00" />
      <vertex index="8" x="1.000000000000000e+00" y="1.000000000000000e+00" z="1.000000000000000e+00" />
      <vertex index="9" x="0.000000000000000e+00" y="0.000000000000000e+00" z="0.000000000000000e+00" />
      <vertex index="10" x="0.000000000000000e+00" y="1.000000000000000e+00" z="1.000000000000000e+00" />
      <vertex index="11" x="2.000000000000000e+00" y="1.000000000000000e+00" z="0.000000000000000e+00" />
    </vertices>
    <cells size="12">
      <tetrahedron index="0" v0="1" v1="2" v2="3" v3="8" />
      <tetrahedron index="1" v0="1" v1="2" v2="5" v3="11" />
      <tetrahedron index="2" v0="4" v1="8" v2="9" v3="10" />
      <tetrahedron index="3" v0="0" v1="8" v2="9" v3="10" />
      <tetrahedron index="4" v0="0" v1="3" v2="8" v3="9" />
      <tetrahedron index="5" v0="1" v1="2" v2="6" v3="7" />
      <tetrahedron index="6" v0="1" v1="2" v2="7" v3="11" />
      <tetrahedron index="7" v0="2" v1="3" v2="8" v3="9" />
      <tetrahedron index="8" v0="4" v1="5" v2="8" v3="9" />
      <tetrahedron index="9" v0="1" v1="2" v2="5" v3="8" />
      <tetrahedron index="10" v0="1" v1="2" v2="3" v3="6" />
      <tetrahedron index="11" v0="2" v1="5" v2="8" v3="9" />
    </cells>
    <data />
  </mesh>
</dolfin>
